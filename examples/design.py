"""A simulation design of your own: python -m flows.simulation examples.design:CURVED"""

import pandas as pd
from numpy.random import Generator

from flows.simulation.design import Design


def draw(n: int, random: Generator) -> pd.DataFrame:
    w = random.normal(size=n)
    a = (w + random.logistic(size=n) > 0).astype(int)
    return pd.DataFrame({"W": w, "A": a, "Y": a + w**2 + random.normal(size=n)})


STUDY = {
    "columns": {"baseline": ["W"], "treatment": "A", "outcome": "Y"},
    "estimands": {"ate": {"kind": "ate"}},
}
CURVED = Design(draw, {"default": STUDY}, truth=lambda: {"ate": 1.0}, sizes=(500, 2000), replications=100)
