"""What `simulate` returns."""

from typing import TYPE_CHECKING

import pandas as pd

from riesz_pipeline.records import Published
from riesz_pipeline.simulation.findings import SimulationFindings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SimulationResults:
    """How each of a study's result rows fared at each size and effect.

    Attributes:
        warnings: Sentences on refusals, poor coverage, scenarios that were left out, and rows with no truth.
        batches: How many batches of replications were `computed`, and how many `reused`.
    """

    def __init__(self, findings: SimulationFindings, title: str, computed: int, reused: int) -> None:
        self._findings, self._title = findings, title
        self.warnings: list[str] = findings.warnings
        self.batches: dict[str, int] = {"computed": computed, "reused": reused}

    def to_pandas(self) -> pd.DataFrame:
        """One line for each size, effect and result row, as in simulation.csv."""
        return _frame(self._findings.lines())

    def sizes(self) -> pd.DataFrame:
        """The size that reaches the wanted power, for each effect and tested row, as in sizes.csv."""
        lines = self._findings.size_lines()
        return _frame(lines) if lines else pd.DataFrame(columns=["effect", "estimand", "estimator", "size"])

    def plot(self) -> "Figure":
        """The power curves, as a Matplotlib figure."""
        from riesz_pipeline.reporting.simulation.power_curve import power_curves

        return power_curves(self._findings)

    def __repr__(self) -> str:
        table = self.to_pandas().loc[:, :"width_error"]
        return "\n".join([table.to_string(index=False, float_format="{:.3g}".format), *self.warnings])


def _frame(lines: list[tuple[Published, Published]]) -> pd.DataFrame:
    """The columns that identify a line come first, whichever line first has them."""
    identities, measures = (pd.DataFrame(list(part)) for part in zip(*lines, strict=True))
    return pd.concat([identities, measures], axis=1)
