"""A study's results, in memory or loaded back from their folder."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import pandas as pd
import xxhash

from riesz_pipeline.errors import Refusal
from riesz_pipeline.records import ROW_FIELDS, Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION: Final = 1
_FIELDS = list(Estimate.model_fields)
_LAST_COLUMNS = _FIELDS[_FIELDS.index("p_value") :]


class Results:
    """Made by `estimate` and by `Results.load`."""

    def __init__(
        self, record: dict[str, Any], influence: pd.DataFrame | Path, rows: pd.DataFrame | Path | None = None
    ) -> None:
        self._record, self._influence, self._rows = record, influence, rows
        self._images: dict[str, str] | None = None

    @classmethod
    def load(cls, folder: str | Path) -> "Results":
        """Opens a results folder, or one run of its `history`."""
        path = Path(folder, "results.json")
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
            version = record["format_version"]
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            raise Refusal(f"'{path}' is missing, or is not a results file.") from None
        if version != FORMAT_VERSION:
            raise Refusal(
                f"'{path}' has format version {version}, from a later release. Upgrade riesz-pipeline."
            )
        rows = Path(folder, "rows.parquet").absolute() if record.get("rows_checksum") else None
        return cls(record, Path(folder, "influence.parquet").absolute(), rows)

    @property
    def estimates(self) -> list[dict[str, Any]]:
        """The result rows: one for each estimand, estimator, subgroup and point of a curve."""
        return list(self._record["estimates"])

    @property
    def tests(self) -> list[dict[str, Any]]:
        """Joint tests of no variation: between subgroups, with their contrasts, and in working models."""
        return list(self._record.get("tests", []))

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
        return list(self._record["diagnostics"]["warnings"])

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
    def influence(self) -> pd.DataFrame:
        """Centred, unweighted influence values: a row for each input row, a column for each estimate."""
        self._influence = self._table(self._influence, "influence_checksum")
        return self._influence

    @property
    def rows(self) -> pd.DataFrame:
        """Each input row's ids, fold, fitted probabilities, weights, and initial and targeted predictions."""
        if self._rows is None:
            raise Refusal("these results have no table of rows. Run the study with `row_table: true`.")
        self._rows = self._table(self._rows, "rows_checksum")
        return self._rows

    def _table(self, table: pd.DataFrame | Path, checksum: str) -> pd.DataFrame:
        if not isinstance(table, Path):
            return table
        if xxhash.xxh3_128_hexdigest(table.read_bytes()) != self._record[checksum]:
            raise Refusal(f"'{table}' is not the one written with these results. Run the study again.")
        return pd.read_parquet(table)

    def to_pandas(self) -> pd.DataFrame:
        """The rows of `estimates`."""
        frame = pd.DataFrame(self.estimates)
        first = [name for name in ("estimand", "estimator", *ROW_FIELDS) if name in frame]
        # Scripts may read the columns by position, so those that are about tests and methods come last.
        last = [name for name in _LAST_COLUMNS if name in frame and name not in first]
        return frame[first + [name for name in frame if name not in first + last] + last]

    def plots(self) -> dict[str, "Figure"]:
        """The report's Matplotlib figures, by title."""
        from riesz_pipeline.reporting import plots

        return plots.figures(self._record)

    def __repr__(self) -> str:
        warnings = [f"warning ({entry['where']}): {entry['message']}" for entry in self.warnings]
        return "\n".join([self.to_pandas().to_string(index=False, na_rep=""), *warnings])
