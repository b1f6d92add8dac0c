"""One scenario's results in the words, units and decimals that a reader is given."""

import re
from collections.abc import Hashable, Iterable
from functools import cached_property
from math import floor, log10
from statistics import median

from riesz_pipeline.records import CATEGORIES, HORIZONS, Published, Wording, axes_of, curve_axes, scale_key
from riesz_pipeline.records.older import described
from riesz_pipeline.reporting.scales import Scale, scale_of
from riesz_pipeline.reporting.tables import limits, spread
from riesz_pipeline.results.run import RunResults, record_of

ESTIMATORS = {
    "tmle": "TMLE",
    "one_step": "one-step",
    "sdr_tmle": "SDR TMLE",
    "sdr_one_step": "SDR one-step",
    "unadjusted": "crude",
}
_MOST_DECIMALS = 8


def decimals_for(errors: Iterable[float | None]) -> int | None:
    """Enough for two digits of the typical standard error, and for one of each that is not negligible."""
    sizes = [error for error in errors if error]
    if not sizes:
        return None
    typical = median(sizes)
    smallest = min(size for size in sizes if size > 1e-3 * typical)
    decimals = max(0, 1 - floor(log10(typical)), -floor(log10(smallest)))
    return decimals if decimals <= _MOST_DECIMALS and typical < 1e12 else None


def rounded(value: float | None, decimals: int | None) -> str:
    """With a true minus sign. Without `decimals`, to three significant digits."""
    if value is None:
        return "–"
    return (f"{value:z.3g}" if decimals is None else f"{value:z,.{decimals}f}").replace("-", "−")


def horizon(row: Published) -> float:
    """Its time or period, or else 0."""
    return float(row.get("time") or row.get("period") or 0)


def identity(row: Published) -> Hashable:
    """What a row is about, whichever estimator gave it."""
    return (row["estimand"], *((axis, row[axis]) for axis in axes_of(row) if axis != "scenario"))


class ScenarioView:
    """`scenario` is its name, in a run that has several."""

    def __init__(self, results: RunResults, scenario: str = "") -> None:
        self.results, self.scenario, self.record = results, scenario, record_of(results)
        self.study, self.diagnostics = results.provenance["study"], results.diagnostics
        self.wording = Wording.model_validate(self.diagnostics.get("wording") or _by_names(self.study))
        self.level = f"{self.study['confidence'] * 100:g}%"
        self.estimators = sorted(self.study["estimators"], key=lambda name: name == "unadjusted")
        self.adjusts = self.estimators != ["unadjusted"]
        self.participants = self.study.get("report", {}).get("participants", "participants")
        # What the units are called, which are not people if some person has several.
        self.units = "records" if "people" in self.diagnostics["data"] else self.participants
        self.estimands = described(self.record)
        self._scales: dict[Hashable, Scale] = {}

    @classmethod
    def each(cls, results: RunResults) -> list["ScenarioView"]:
        """The scenarios that have results, from the main one on."""
        return [cls(own, name) for name, own in (results.scenarios or {"": results}).items() if own]

    @cached_property
    def rows(self) -> list[Published]:
        """Those of the first estimator."""
        return [row for row in self.results.estimates if row["estimator"] == self.estimators[0]]

    @cached_property
    def last_rows(self) -> dict[str, list[Published]]:
        """Each estimand's at its last horizon, without the points along a spline."""
        made: dict[str, list[Published]] = {}
        for row in self.rows:
            made.setdefault(row["estimand"], []).extend([row] if "at" not in row else [])
        return {
            name: [r for r in rows if horizon(r) in (0, max(map(horizon, rows)))]
            for name, rows in made.items()
        }

    @cached_property
    def crude(self) -> dict[Hashable, Published]:
        """The unadjusted rows, by the `identity` of those that they go beside."""
        rows = [*self.diagnostics.get("crude", []), *self.results.estimates] if self.adjusts else []
        return {identity(row): row for row in rows if row["estimator"] == "unadjusted"}

    @property
    def rows_read(self) -> str:
        """Before any preparing. Otherwise, imputed data is counted by the copy."""
        data = self.diagnostics["data"]
        if data.get("prepared"):
            return f"{data['prepared'][0]['rows_in']:,} rows read"
        return f"{data['input_rows']:,} rows read" + " in each copy" * ("imputation" in self.study["columns"])

    @property
    def analysed(self) -> str:
        """Such as `200 patients`, or `950 records of 200 patients`."""
        data = self.diagnostics["data"]
        whose = f" of {data['people']:,} {self.participants}" if "people" in data else ""
        return f"{data['units']:,} {self.units}{whose}"

    @property
    def last_horizon(self) -> str:
        """Such as `by 365 days`. It is empty for an outcome that is read once."""
        return self.when(max(self.rows, key=horizon))

    def scale(self, row: Published) -> Scale:
        """What the row measures."""
        key = (row["estimand"], scale_key(row))
        if key not in self._scales:
            self._scales[key] = scale_of(
                row, self.estimands[row["estimand"]], self.diagnostics.get("wording")
            )
        return self._scales[key]

    def own_axis(self, row: Published, name: str) -> Published:
        """What the row's estimand says of one of its own axes, or nothing for any other."""
        return next(
            (axis for axis in self.estimands[row["estimand"]].get("axes", ()) if axis["name"] == name), {}
        )

    def _family(self, row: Published) -> Hashable:
        """Rows in the same unit are rounded alike."""
        return self.scale(row).dimension or (row["estimand"], scale_key(row))

    @cached_property
    def _decimals(self) -> dict[Hashable, int | None]:
        errors: dict[Hashable, list[float]] = {}
        for row in self.rows:
            errors.setdefault(self._family(row), []).append(spread(row) * self.scale(row).factor)
        return {family: decimals_for(own) for family, own in errors.items()}

    def number(self, row: Published, value: float | None) -> str:
        """A value on the row's scale."""
        scaled = None if value is None else value * self.scale(row).factor
        return rounded(scaled, self._decimals.get(self._family(row)))

    def amount(self, row: Published, value: float | None) -> str:
        """The same, with its unit."""
        unit = "" if value is None else self.scale(row).unit
        return self.number(row, value) + (unit if unit in ("", "%") else f" {unit}")

    def in_words(self, row: Published) -> str:
        """The row's estimate with its unit, for a sentence."""
        return "not defined" if row["estimate"] is None else self.amount(row, row["estimate"])

    def interval(self, row: Published, kind: str = "ci", of: Published | None = None) -> str:
        """One pair of limits of the row, or else of `of` on the row's scale."""
        found = row if of is None else of
        ends = {"lower": "−∞", "upper": "∞"} if "interval" in row else {"lower": "–", "upper": "–"}
        pair = limits(found, kind).items()
        return " to ".join(ends[end] if limit is None else self.number(row, limit) for end, limit in pair)

    def estimate(self, row: Published, of: Published | None = None) -> str:
        """Such as `3.57 (2.66 to 4.48)`."""
        return f"{self.number(row, (of or row)['estimate'])} ({self.interval(row, of=of)})"

    def name(self, row: Published, *, with_scenario: bool = False) -> str:
        """Its estimand's name, and what sets it apart within that."""
        name, details = row["estimand"].replace("_", " "), self.details(row)
        scenario = f"{self.scenario} · " if with_scenario and self.scenario else ""
        return scenario + (f"{name}: {details}" if details else name)

    def details(self, row: Published) -> str:
        """Its subgroup, term, arm and place on a curve."""
        parts = [self.subgroup(row)] if "subgroup" in row else []
        if "term" in row:
            is_model = self.estimands[row["estimand"]].get("is_model")
            parts.append(self.wording.column(row["term"]) if is_model else row["term"].replace("_", " "))
        if "arm" in row:
            treatment = self.diagnostics["inferred"]["treatments"][0]["treatment"]
            parts.append(f"{self.wording.treatment} = {self.wording.level(treatment, row['arm'])}")
        parts += [
            f"{axis} {row[axis]:{'g' * (axis in curve_axes(row))}}"
            for axis in axes_of(row)
            if axis not in CATEGORIES + HORIZONS
        ]
        return ", ".join(filter(None, [*parts, self.when(row)]))

    def subgroup(self, row: Published) -> str:
        """Such as `sex = female`."""
        spec = self.study["estimands"][row["estimand"]]
        while "by" not in spec and isinstance(spec.get("of"), list):
            spec = self.study["estimands"][spec["of"][0]]
        by = spec.get("by", [])
        by = by[0] if isinstance(by, list) and len(by) == 1 else by
        if not isinstance(by, str):
            return str(row["subgroup"])
        return f"{self.wording.column(by)} = {self.wording.level(by, row['subgroup'])}"

    def when(self, row: Published) -> str:
        """Such as `by 365 days`."""
        if "time" in row:
            unit = self.wording.time_unit
            return f"by {row['time']:,.10g} {unit}" if unit else f"by time {row['time']:,.10g}"
        return f"by period {row['period']}" if "period" in row else ""

    def labelled(self, message: str) -> str:
        """A message with labels for the columns that it quotes."""
        return re.sub(r"(?<!\w)'([^']+)'", lambda found: f"'{self.wording.column(found[1])}'", message)

    def feature(self, name: str) -> str:
        """A column, or `column = level`, by its labels."""
        column, equals, level = name.partition(" = ")
        if name in self.wording.columns or not equals:
            return self.wording.column(name)
        return f"{self.wording.column(column)} = {self.wording.level(column, level)}"

    def columns(self, role: str) -> list[str]:
        """The labels of the study's columns in one role."""
        return list(dict.fromkeys(map(self.wording.column, _flat(self.study["columns"].get(role, [])))))


def _flat(names: object) -> list[str]:
    return [name for entry in names for name in _flat(entry)] if isinstance(names, list) else [str(names)]


def _by_names(study: Published) -> Published:
    """For stored results that hold no wording."""
    return {
        role: name for role in ("treatment", "outcome") if isinstance(name := study["columns"].get(role), str)
    }
