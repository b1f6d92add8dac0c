"""The public `Results`. Users' pickles name this module, so the class stays here.

Matplotlib and python-docx are slow to import, so the methods that need them import them.
"""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from riesz_pipeline.reporting.summary import Summary, in_a_notebook
from riesz_pipeline.results import intervals
from riesz_pipeline.results.disclosure import disclosable
from riesz_pipeline.results.names import row_name
from riesz_pipeline.results.run import RunResults
from riesz_pipeline.storage.folders import Folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(RunResults):
    """A study's results, as `estimate` and `Results.load` give them."""

    @property
    def params(self) -> pd.Series:
        """The estimates, under the names that the columns of `influence` have."""
        return self._series("estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series("std_error")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values, against no effect. A row that is no contrast has NaN."""
        return self._series("p_value")

    def _series(self, field: str) -> pd.Series:
        rows = self.estimates
        return pd.Series([row.get(field) for row in rows], list(map(row_name, rows)), float)

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The lower limits in column 0, and the upper in column 1.

        Args:
            alpha: One less the confidence level. Left out, the level is the study's. Another is refused if
                some row has a score or Fieller interval, which needs a new run.
        """
        return intervals.conf_int(self, alpha)

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance matrix under the study's design, with `bse` squared on its diagonal."""
        return intervals.cov_params(self)

    def summary(self) -> Summary:
        """The answer, the estimates and the warnings, for printing."""
        return Summary(self)

    def plots(self) -> dict[str, "Figure"]:
        """Matplotlib figures, by title."""
        from riesz_pipeline.reporting.figures.saving import with_fonts
        from riesz_pipeline.reporting.plots import drawings

        return {title: with_fonts(draw()) for title, draw in drawings(self).items()}

    def export(self, folder: str | Path) -> list[str]:
        """Writes the report as HTML, Word, LaTeX and Markdown, and its figures as SVG and PDF.

        Args:
            folder: A path or an fsspec URL. It is made if need be, and an earlier export in it is replaced.

        Returns:
            The files' names, within the folder.
        """
        from riesz_pipeline.reporting.export import export

        return export(self, Folder(folder))

    def _repr_html_(self) -> str:
        return in_a_notebook(self)

    def __repr__(self) -> str:
        # A notebook saves this beside the HTML.
        shown = disclosable(self)
        warnings = [f"warning ({entry['where']}): {entry['message']}" for entry in shown.warnings]
        return "\n".join([shown.to_pandas().to_string(index=False, na_rep=""), *warnings])


# Stored pickles of one scenario's results have this name for their class.
_OneScenario = Results
