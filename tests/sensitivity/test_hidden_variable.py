"""On laws with a hidden U, the true bias lies within the bound at the true shares."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riesz_pipeline import estimate
from tests.exact import SATURATED, Law
from tests.helpers import row
from tests.sensitivity import oracle

PERIODS = {"time_varying": [["L1"], ["L2"]], "treatment": ["A1", "A2"]}
ON = {"kind": "mean", "policy": {"set": 1}}
# The columns in their order, the study, which row, the oracle's chains, and the stages that they share.
CASES = {
    "regime": (
        "L1 A1 L2 A2 Y",
        PERIODS | {"outcome": "Y"},
        {"kind": "ate"},
        {},
        (oracle.regime(1, 1), oracle.regime(0, 0)),
    ),
    "risk": ("L1 A1 Y1 L2 A2 Y2", PERIODS | {"outcome": ["Y1", "Y2"]}, ON, {"period": 2}, (oracle.risk(1),)),
    "mediation": (
        "W A M Y",
        {"baseline": ["W"], "treatment": "A", "mediators": ["M"], "outcome": "Y"},
        {"kind": "mediation"},
        {"term": "direct"},
        (oracle.mediation(1, 0), oracle.mediation(0, 0)),
    ),
}


def law_of(names, chance):
    """Binary columns after U. `chance(name, cells)` is that of a 1, given the earlier columns."""
    cells = pd.DataFrame(product([0.0, 1.0], repeat=len(names) + 1), columns=["U", *names])
    mass = np.full(len(cells), 0.5)
    for name in names:
        p = chance(name, cells)
        mass = mass * np.where(cells[name] == 1, p, 1 - p)
    if "Y1" in names:
        cells.loc[cells.Y1 == 1, ["L2", "A2", "Y2"]] = [np.nan, np.nan, 1]
    return cells, mass


def bias_and_bound(case, chance, **limits):
    """The true bias, and the product's bound at the largest shares that U has in any regression."""
    order, columns, estimand, fields, chains = CASES[case]
    names = order.split()
    cells, mass = law_of(names, chance)
    law = Law({name: cells[name].to_numpy() for name in cells}, mass[:, None])

    def solved(chains):
        return (
            oracle.single(law, *chains, names[-1])
            if len(chains) == 1
            else oracle.difference(law, *chains, [1])
        )

    long_chains = [[stage._replace(given=["U", *stage.given]) for stage in chain] for chain in chains]
    (short, regressions), (true, long_regressions) = solved(chains), solved(long_chains)
    outcome = odds = 0
    for k, (members, long_members) in enumerate(zip(regressions, long_regressions, strict=True)):
        # The first stage's regressions come first, one for each chain.
        stage = long_chains[0][int(k >= len(chains))]
        sigma2, nu2 = oracle.squares(law, members)
        explained = oracle.conditional_mean(law, stage, members[0][1].residual)
        missing = sum(
            slope * (long.omega - fit.omega)
            for (slope, fit), (_, long) in zip(members, long_members, strict=True)
        )
        if sigma2 > 1e-12:
            outcome = max(outcome, (oracle.mean(law, explained**2) / sigma2).item())
            odds = max(odds, (oracle.mean(law, missing**2) / nu2).item())
    study = {
        "columns": columns | {"weights": "mass"},
        "estimands": {"target": estimand},
        "estimators": "one_step",
        "sensitivity": {"outcome": min(outcome, 1 - 1e-12), "treatment": odds / (1 + odds)} | limits,
    }
    found = row(estimate(SATURATED | study, cells.drop(columns="U").assign(mass=mass)), **fields)
    assert found["estimate"] == pytest.approx(short.item())
    return abs(true - short).item(), found["bound_upper"] - found["estimate"]


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_the_bias_lies_within_the_bound(case, seed):
    random = np.random.default_rng(seed)

    def chance(name, cells):
        earlier = cells.iloc[:, : cells.columns.get_loc(name)].to_numpy()
        return random.uniform(0.1, 0.9, 2 ** earlier.shape[1])[
            (earlier @ 2 ** np.arange(earlier.shape[1])).astype(int)
        ]

    bias, bound = bias_and_bound(case, chance)
    assert 0 < bias <= bound


# Cauchy–Schwarz is tight where the outcome's hidden part is a multiple of the weights' hidden part.
TIGHT = {
    "regime": {"A2": lambda c: 0.45 + 0.1 * c.U, "Y": lambda c: 0.5 + 0.4 * (2 * c.U - 1) * (c.A1 == c.A2)},
    "risk": {
        "Y1": lambda c: 1e-4,
        "A2": lambda c: 0.45 + 0.1 * c.U,
        "Y2": lambda c: 0.5 + 0.4 * (2 * c.U - 1) * c.A1 * c.A2,
    },
    "mediation": {"A": lambda c: 0.45 + 0.1 * c.U, "Y": lambda c: 0.1 + 0.8 * c.U},
}


@pytest.mark.parametrize("case", CASES)
def test_the_bound_is_nearly_reached(case):
    bias, bound = bias_and_bound(case, lambda name, cells: TIGHT[case].get(name, lambda _: 0.5)(cells))
    assert 0.9 * bound < bias <= bound
