"""A study's results, in memory or loaded back from their folder."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Final, Self

import pandas as pd
import pyarrow as pa
import xxhash

from riesz_pipeline.cautions import CAUTIONS
from riesz_pipeline.errors import Refusal
from riesz_pipeline.records import Estimate, Published, axes_of
from riesz_pipeline.storage.folders import Folder
from riesz_pipeline.study.coherence import MAIN

FORMAT_VERSION: Final = 1
# The folder where the last two runs' tables also stand, each under its checksum.
SPARE_TABLES = ".tables"
# What each scenario has of its own.
OWN_PARTS = ("estimands", "diagnostics", "provenance", "tests")
_FIELDS = list(Estimate.model_fields)
_LAST_COLUMNS = _FIELDS[_FIELDS.index("p_value") :]


class RunResults:
    """A run's record and tables. The public `Results` adds the ways to show them."""

    # One scenario's results read their part of the whole run's tables, and only when asked for them.
    _whole: "RunResults | None" = None
    _name = ""

    def __init__(
        self, record: Published, influence: pd.DataFrame | Folder, rows: pd.DataFrame | Folder | None = None
    ) -> None:
        self._record, self._influence, self._rows = record, influence, rows
        # Those of the run's scenarios, with the cells that they quote.
        self._refusals: list[Refusal] = []

    @classmethod
    def load(cls, folder: str | Path) -> Self:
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
    def estimates(self) -> list[Published]:
        """The result rows: one for each estimand, estimator, subgroup and point of a curve."""
        return list(self._record["estimates"])

    @property
    def tests(self) -> list[Published]:
        """Joint tests of no variation: between subgroups, with their contrasts, and in working models."""
        if "scenarios" not in self._record:
            return list(self._record.get("tests", []))
        return [
            {"scenario": name} | test for name, own in self.scenarios.items() if own for test in own.tests
        ]

    @property
    def estimands(self) -> Published:
        """Each estimand in words, with its assumptions."""
        return dict(self._record["estimands"])

    @property
    def diagnostics(self) -> Published:
        """How far to trust the estimates: weights, balance, learners, and the arms' crude curves."""
        return dict(self._record["diagnostics"])

    @property
    def warnings(self) -> list[dict[str, str]]:
        """The warnings, each with its `code`, its `message`, and `where` it arose."""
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
    def scenarios(self) -> dict[str, Self | None]:
        """Each scenario as results of its own, from `main` on, or None if it was refused."""
        if "scenarios" not in self._record:
            return {}
        parts = {MAIN: self._record} | self._record["scenarios"]
        return {name: None if "refusal" in own else self._scenario(name, own) for name, own in parts.items()}

    def _scenario(self, name: str, own: Published) -> Self:
        rows = [row for row in self.estimates if row["scenario"] == name]
        record = {key: own[key] for key in OWN_PARTS if key in own} | {"tasks": self.tasks}
        record["estimates"] = [{key: row[key] for key in row if key != "scenario"} for row in rows]
        scenario = type(self)(record, pd.DataFrame())
        scenario._whole, scenario._name = self, name
        return scenario

    @property
    def provenance(self) -> Published:
        """All that the numbers depend on: the data's hash, the study, the seed and the versions."""
        return dict(self._record["provenance"])

    @property
    def tasks(self) -> dict[str, int]:
        """How many tasks were `computed`, and how many `reused`."""
        return dict(self._record["tasks"])

    @property
    def changes(self) -> Published | None:
        """How the estimates moved since the run before, where a history is kept."""
        return self._record.get("changes")

    @property
    def alerts(self) -> list[dict[str, str]]:
        """The study's `alerts` that this run set off, each with its `name`, `kind` and `message`."""
        return list(self._record.get("alerts", []))

    @property
    def influence(self) -> pd.DataFrame:
        """Centred, unweighted influence values: a row for each input row, a column for each estimate."""
        if self._whole:
            suffix, table = f"/scenario={self._name}", self._whole.influence
            names = {name: name.removesuffix(suffix) for name in table if name.endswith(suffix)}
            return table[["row", *names]].rename(columns=names)
        self._influence = self._table(self._influence, "influence")
        return self._influence

    @property
    def rows(self) -> pd.DataFrame:
        """Each input row's ids, fold, fitted probabilities, weights, and initial and targeted predictions."""
        if self._whole:
            table = self._whole.rows
            own = table[table.iloc[:, 0] == self._name].iloc[:, 1:]
            return own.dropna(axis=1, how="all").reset_index(drop=True)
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


def record_of(results: RunResults) -> Published:
    """The contents of results.json, to which a run adds until it is written."""
    return results._record


def raise_scenario_refusals(results: RunResults) -> None:
    """Raises one refusal for all the scenarios that the run refused, if there are any."""
    if results._refusals:
        raise Refusal(*(problem for refusal in results._refusals for problem in refusal.problems))


def answered(results: RunResults) -> dict[str, RunResults]:
    """The scenarios that were not refused, from `main` on. A run without scenarios is its own `main`."""
    return {name: own for name, own in (results.scenarios or {MAIN: results}).items() if own}


def rows_delivered(results: RunResults) -> int:
    """How many rows were read, before any preparing."""
    data = results.diagnostics["data"]
    rows: int = data["prepared"][0]["rows_in"] if data.get("prepared") else data["input_rows"]
    return rows
