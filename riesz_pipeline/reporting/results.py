"""A study's results, in memory or loaded back from their folder."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import pandas as pd
import pyarrow as pa
import xxhash

from riesz_pipeline.cautions import CAUTIONS
from riesz_pipeline.errors import Refusal
from riesz_pipeline.records import Estimate, axes_of
from riesz_pipeline.reporting import inference
from riesz_pipeline.reporting.disclosure import disclosable
from riesz_pipeline.storage.folders import Folder
from riesz_pipeline.study.coherence import MAIN

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from riesz_pipeline.reporting.summary import Summary

FORMAT_VERSION: Final = 1
# The folder where the last two runs' tables also stand, each under its checksum.
SPARE_TABLES = ".tables"
# What each scenario has of its own.
OWN_PARTS = ("estimands", "diagnostics", "provenance", "tests")
_FIELDS = list(Estimate.model_fields)
_LAST_COLUMNS = _FIELDS[_FIELDS.index("p_value") :]


class Results:
    """Made by `estimate` and by `Results.load`."""

    def __init__(
        self,
        record: dict[str, Any],
        influence: pd.DataFrame | Folder,
        rows: pd.DataFrame | Folder | None = None,
    ) -> None:
        self._record, self._influence, self._rows = record, influence, rows
        self._images: dict[str, str] | None = None
        # Those of the run's scenarios, with the cells that they quote.
        self._refusals: list[Refusal] = []

    @classmethod
    def load(cls, folder: str | Path) -> "Results":
        """Opens a results folder, or one run of its `history`, at a path or an fsspec URL."""
        place = Folder(folder)
        path = f"{place}/results.json"
        try:
            record = json.loads(place.read("results.json").to_pybytes())
            version = record["format_version"]
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            raise Refusal(f"'{path}' is missing, or is not a results file.") from None
        if version != FORMAT_VERSION:
            raise Refusal(
                f"'{path}' has format version {version}, from a later release. Upgrade riesz-pipeline."
            )
        return cls(record, place, place if record.get("rows_checksum") else None)

    @property
    def estimates(self) -> list[dict[str, Any]]:
        """The result rows: one for each estimand, estimator, subgroup and point of a curve."""
        return list(self._record["estimates"])

    @property
    def tests(self) -> list[dict[str, Any]]:
        """Joint tests of no variation: between subgroups, with their contrasts, and in working models."""
        if "scenarios" not in self._record:
            return list(self._record.get("tests", []))
        return [
            {"scenario": name} | test for name, own in self.scenarios.items() if own for test in own.tests
        ]

    @property
    def estimands(self) -> dict[str, Any]:
        """Each estimand in words, with its assumptions."""
        return dict(self._record["estimands"])

    @property
    def diagnostics(self) -> dict[str, Any]:
        """How far to trust the estimates: weights, balance, learners, and the arms' crude curves."""
        return dict(self._record["diagnostics"])

    @property
    def warnings(self) -> list[dict[str, str]]:
        """Each with its `code`, its `message`, and `where` it arose."""
        warnings = list(self._record["diagnostics"]["warnings"])
        for name, own in self._record.get("scenarios", {}).items():
            if "refusal" in own:
                caution = CAUTIONS["scenario_refused"]
                message = caution.messages[""].format(reason=own["refusal"])
                warnings.append(
                    {"code": "scenario_refused", "message": message, "where": name, "remedy": caution.remedy}
                )
            else:
                warnings += [
                    each | {"where": f"{name}: {each['where']}"} for each in own["diagnostics"]["warnings"]
                ]
        return warnings

    @property
    def scenarios(self) -> dict[str, "Results | None"]:
        """Each scenario as results of its own, from `main` on, or None if it was refused."""
        if "scenarios" not in self._record:
            return {}
        parts = {MAIN: self._record} | self._record["scenarios"]
        return {
            name: None if "refusal" in own else _OneScenario(self, name, own) for name, own in parts.items()
        }

    @property
    def provenance(self) -> dict[str, Any]:
        """All that the numbers depend on: the data's hash, the study, the seed and the versions."""
        return dict(self._record["provenance"])

    @property
    def tasks(self) -> dict[str, int]:
        """How many tasks were `computed`, and how many `reused`."""
        return dict(self._record["tasks"])

    @property
    def changes(self) -> dict[str, Any] | None:
        """How the estimates moved since the run before, where a history is kept."""
        return self._record.get("changes")

    @property
    def alerts(self) -> list[dict[str, str]]:
        """Those of the study's `alerts` that this run set off, each with its `name`, `kind` and `message`."""
        return list(self._record.get("alerts", []))

    @property
    def influence(self) -> pd.DataFrame:
        """Centred, unweighted influence values: a row for each input row, a column for each estimate."""
        self._influence = self._table(self._influence, "influence")
        return self._influence

    @property
    def rows(self) -> pd.DataFrame:
        """Each input row's ids, fold, fitted probabilities, weights, and initial and targeted predictions."""
        if self._rows is None:
            raise Refusal("these results have no table of rows. Run the study with `row_table: true`.")
        self._rows = self._table(self._rows, "rows")
        return self._rows

    def _table(self, table: pd.DataFrame | Folder, stem: str) -> pd.DataFrame:
        if not isinstance(table, Folder):
            return table
        checksum = self._record[f"{stem}_checksum"]
        # A later run may have replaced the first of these since the results were opened.
        for name in (f"{stem}.parquet", f"{SPARE_TABLES}/{checksum}"):
            with suppress(FileNotFoundError):
                content = table.read(name)
                if xxhash.xxh3_128_hexdigest(content) == checksum:
                    return pd.read_parquet(pa.BufferReader(content))
        raise Refusal(
            f"'{table}/{stem}.parquet' is missing, or is not the one written with these results. "
            "Open them again, or run the study again."
        )

    def to_pandas(self) -> pd.DataFrame:
        """The rows of `estimates`."""
        frame = pd.DataFrame(self.estimates)
        first = ["estimand", "estimator", *axes_of(dict.fromkeys(frame))]
        # Scripts may read the columns by position, so those that are about tests and methods come last.
        last = [name for name in _LAST_COLUMNS if name in frame and name not in first]
        return frame[first + [name for name in frame if name not in first + last] + last]

    @property
    def params(self) -> pd.Series:
        """The estimates, under the names that the columns of `influence` have."""
        return inference.series(self, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return inference.series(self, "std_error")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, against no effect. A row that is no contrast has NaN."""
        return inference.series(self, "p_value")

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The lower limits in column 0, and the upper in column 1.

        Args:
            alpha: One less the confidence level. Left out, the level is the study's. Another is refused if
                some row has a score or Fieller interval, which needs a new run.
        """
        return inference.conf_int(self, alpha)

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance matrix under the study's design, with `bse` squared on its diagonal."""
        return inference.cov_params(self)

    def summary(self) -> "Summary":
        """The answer, the estimates and the warnings, for printing."""
        from riesz_pipeline.reporting.summary import Summary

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
        from riesz_pipeline.reporting.summary import in_a_notebook

        return in_a_notebook(self)

    def __repr__(self) -> str:
        # A notebook saves this beside the HTML.
        shown = disclosable(self)
        warnings = [f"warning ({entry['where']}): {entry['message']}" for entry in shown.warnings]
        return "\n".join([shown.to_pandas().to_string(index=False, na_rep=""), *warnings])


class _OneScenario(Results):
    """Reads its part of the whole run's tables only when it is asked for them."""

    def __init__(self, whole: Results, name: str, own: dict[str, Any]) -> None:
        rows = [row for row in whole.estimates if row["scenario"] == name]
        record = {key: own[key] for key in OWN_PARTS if key in own} | {"tasks": whole.tasks}
        record["estimates"] = [
            {key: value for key, value in row.items() if key != "scenario"} for row in rows
        ]
        super().__init__(record, pd.DataFrame())
        self._whole, self._name = whole, name

    @property
    def influence(self) -> pd.DataFrame:
        suffix, table = f"/scenario={self._name}", self._whole.influence
        names = {name: name.removesuffix(suffix) for name in table if name.endswith(suffix)}
        return table[["row", *names]].rename(columns=names)

    @property
    def rows(self) -> pd.DataFrame:
        table = self._whole.rows
        return (
            table[table.iloc[:, 0] == self._name].iloc[:, 1:].dropna(axis=1, how="all").reset_index(drop=True)
        )
