"""A stratified survey's estimates and standard errors, from R's survey: python -m benchmarks.against_survey

The tests hold the product to the figures that this prints.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

_SCRIPT = """
suppressMessages(library(survey))
everyone <- read.csv(commandArgs(TRUE)[1])
for (lone in c("fail", "adjust", "certainty")) {
  options(survey.lonely.psu = lone)
  rows <- if (lone == "fail") subset(everyone, stratum > 0) else everyone
  design <- svydesign(ids = ~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = rows)
  fit <- svyglm(Y ~ A, design)
  cat(lone, sprintf("%.10f", c(coef(fit)[2], SE(fit)[2])), "\\n")
}
"""


def survey() -> pd.DataFrame:
    """Stratum 0 has one cluster, and the others two or three, numbered afresh in each."""
    random = np.random.default_rng(0)
    clusters = [(stratum, psu) for stratum in range(9) for psu in range(2 + stratum % 2 if stratum else 1)]
    cluster = random.integers(0, len(clusters), 900)
    data = pd.DataFrame(np.array(clusters)[cluster], columns=["stratum", "psu"])
    data["A"], data["w"] = random.binomial(1, 0.4, 900), random.uniform(1, 5, 900)
    effect = 1 + 0.2 * data.stratum + random.normal(0, 0.4, len(clusters))[cluster]
    return data.assign(Y=effect * data.A + random.normal(size=900))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey.csv")
        survey().to_csv(path, index=False)
        Path(folder, "survey.R").write_text(_SCRIPT, encoding="utf-8")
        subprocess.run(["Rscript", Path(folder, "survey.R"), path], check=True)


if __name__ == "__main__":
    main()
