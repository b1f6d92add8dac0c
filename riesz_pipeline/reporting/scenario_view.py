"""One scenario's results in the words, units and decimals that a reader is given."""

import re
from collections.abc import Hashable, Iterable
from functools import cached_property, partial

from riesz_pipeline.records import CATEGORIES, HORIZONS, Published, Wording, axes_of, curve_axes, scale_key
from riesz_pipeline.records.older import described
from riesz_pipeline.reporting.rounding import decimals_for, limits_text, spread, typeset
from riesz_pipeline.reporting.scales import Scale, scale_of
from riesz_pipeline.results.names import grouped
from riesz_pipeline.results.run import RunResults, answered, record_of, rows_delivered

ESTIMATORS = {
    "tmle": "TMLE",
    "one_step": "one-step",
    "sdr_tmle": "SDR TMLE",
    "sdr_one_step": "SDR one-step",
    "unadjusted": "crude",
}


def horizon(row: Published) -> float:
    """The row's time or period, or else 0."""
    return float(row.get("time") or row.get("period") or 0)


def at_last_horizon(rows: Iterable[Published]) -> dict[str, list[Published]]:
    """Each estimand's rows at its last horizon, without the points along a spline."""
    made = {}
    for name, own in grouped(rows, lambda row: row["estimand"]).items():
        last = max(map(horizon, own))
        made[name] = [row for row in own if horizon(row) in (0, last) and "at" not in row]
    return made


def identity(row: Published) -> Hashable:
    """What a row is about, whichever estimator gave it."""
    return (row["estimand"], *((axis, row[axis]) for axis in axes_of(row) if axis != "scenario"))


class ScenarioView:
    """One scenario's rows, labels and numbers as a report writes them. `scenario` is empty if it is alone."""

    def __init__(self, results: RunResults, scenario: str = "") -> None:
        self.results, self.scenario = results, scenario
        self.study, self.diagnostics = results.provenance["study"], results.diagnostics
        # Stored results that hold no wording go by their columns' names.
        roles = {role: self.study["columns"].get(role) for role in ("treatment", "outcome")}
        names = {role: name for role, name in roles.items() if isinstance(name, str)}
        self.wording = Wording.model_validate(self.diagnostics.get("wording") or names)
        self.data, self.inferred = self.diagnostics["data"], self.diagnostics.get("inferred", {})
        self.level = f"{self.study['confidence'] * 100:g}%"
        self.estimators = sorted(self.study["estimators"], key=lambda name: name == "unadjusted")
        self.adjusts = self.estimators != ["unadjusted"]
        self.participants = self.study.get("report", {}).get("participants", "participants")
        # What the units are called, which are not people if some person has several.
        self.units = "records" if "people" in self.data else self.participants
        self.estimands = described(record_of(results))
        self.declares_stages = any(about.get("declares_stages") for about in self.estimands.values())
        self._scales: dict[Hashable, Scale] = {}

    @classmethod
    def each(cls, results: RunResults) -> list["ScenarioView"]:
        """The scenarios that have results, from the main one on."""
        return [cls(own, name if own is not results else "") for name, own in answered(results).items()]

    @cached_property
    def rows(self) -> list[Published]:
        """The rows of the first estimator."""
        return [row for row in self.results.estimates if row["estimator"] == self.estimators[0]]

    @cached_property
    def last_rows(self) -> dict[str, list[Published]]:
        """The first estimator's rows at each estimand's last horizon."""
        return at_last_horizon(self.rows)

    def adjusted(self, rows: Iterable[Published]) -> list[Published]:
        """The rows without the crude ones, unless the study has no others."""
        return [row for row in rows if row["estimator"] != "unadjusted" or not self.adjusts]

    @cached_property
    def crude(self) -> dict[Hashable, Published]:
        """The unadjusted rows, by the `identity` of those that they go beside."""
        rows = [*self.diagnostics.get("crude", []), *self.results.estimates] if self.adjusts else []
        return {identity(row): row for row in rows if row["estimator"] == "unadjusted"}

    @property
    def rows_read(self) -> str:
        """How many rows were read, in words. Imputed data that is not prepared is counted by the copy."""
        by_copy = "imputation" in self.study["columns"] and not self.data.get("prepared")
        return f"{rows_delivered(self.results):,} rows read" + " in each copy" * by_copy

    @property
    def analysed(self) -> str:
        """Who was analysed, such as `200 patients`, or `950 records of 200 patients`."""
        whose = f" of {self.data['people']:,} {self.participants}" if "people" in self.data else ""
        return f"{self.data['units']:,} {self.units}{whose}"

    @property
    def last_horizon(self) -> str:
        """The last horizon, such as `by 365 days`. It is empty for an outcome that is read once."""
        return self.when(max(self.rows, key=horizon))

    def scale(self, row: Published) -> Scale:
        """What the row measures."""
        key = (row["estimand"], scale_key(row))
        if key not in self._scales:
            self._scales[key] = scale_of(
                row, self.estimands[row["estimand"]], self.diagnostics.get("wording")
            )
        return self._scales[key]

    def axis(self, name: str, row: Published) -> Published:
        """An axis's `title`, and whether it is `logarithmic`. Time is in the units of the study's column."""
        for own in self.estimands[row["estimand"]].get("axes", ()):
            if own["name"] == name:
                return dict(own)
        unit = self.wording.time_unit or self.study.get("follow_up", {}).get("time", "time")
        if name == "time" and unit != "time":
            return {"title": f"Time ({unit})"}
        return {"title": row["term"] if name == "at" else name.capitalize()}

    def _family(self, row: Published) -> Hashable:
        """Rows in the same unit are rounded alike."""
        return self.scale(row).dimension or (row["estimand"], scale_key(row))

    @cached_property
    def _decimals(self) -> dict[Hashable, int | None]:
        return {
            family: decimals_for(spread(row) * self.scale(row).factor for row in rows)
            for family, rows in grouped(self.rows, self._family).items()
        }

    def number(self, row: Published, value: float | None) -> str:
        """A value on the row's scale."""
        scaled = None if value is None else value * self.scale(row).factor
        return typeset(scaled, self._decimals.get(self._family(row)))

    def amount(self, row: Published, value: float | None) -> str:
        """A value on the row's scale, with its unit."""
        unit = "" if value is None else self.scale(row).unit
        return self.number(row, value) + (unit if unit in ("", "%") else f" {unit}")

    def in_words(self, row: Published) -> str:
        """The row's estimate with its unit, for a sentence."""
        return "not defined" if row["estimate"] is None else self.amount(row, row["estimate"])

    def interval(self, row: Published, kind: str = "ci", of: Published | None = None) -> str:
        """One pair of limits of the row, or else of `of` on the row's scale."""
        return limits_text(row, kind, partial(self.number, row), of)

    def estimate(self, row: Published, of: Published | None = None) -> str:
        """The estimate with its interval, such as `3.57 (2.66 to 4.48)`."""
        return f"{self.number(row, (of or row)['estimate'])} ({self.interval(row, of=of)})"

    def name(self, row: Published, *, with_scenario: bool = False) -> str:
        """The name of the row's estimand, and what sets it apart within that."""
        name, details = row["estimand"].replace("_", " "), self.details(row)
        scenario = f"{self.scenario} · " if with_scenario and self.scenario else ""
        return scenario + (f"{name}: {details}" if details else name)

    def details(self, row: Published) -> str:
        """The row's subgroup, term, arm and place on a curve."""
        parts = [self.subgroup(row)] if "subgroup" in row else []
        if "term" in row:
            is_model = self.estimands[row["estimand"]].get("is_model")
            parts.append(self.wording.column(row["term"]) if is_model else row["term"].replace("_", " "))
        if "arm" in row:
            treatment = self.inferred["treatments"][0]["treatment"]
            parts.append(f"{self.wording.treatment} = {self.wording.level(treatment, row['arm'])}")
        parts += [
            f"{axis} {row[axis]:{'g' * (axis in curve_axes(row))}}"
            for axis in axes_of(row)
            if axis not in CATEGORIES + HORIZONS
        ]
        return ", ".join(filter(None, [*parts, self.when(row)]))

    def subgroup(self, row: Published) -> str:
        """The row's subgroup, such as `sex = female`."""
        spec = self.study["estimands"][row["estimand"]]
        while "by" not in spec and isinstance(spec.get("of"), list):
            spec = self.study["estimands"][spec["of"][0]]
        by = spec.get("by", [])
        by = by[0] if isinstance(by, list) and len(by) == 1 else by
        if not isinstance(by, str):
            return str(row["subgroup"])
        return f"{self.wording.column(by)} = {self.wording.level(by, row['subgroup'])}"

    def when(self, row: Published) -> str:
        """The row's horizon, such as `by 365 days`."""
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

    def with_gaps(self, action: str) -> list[str]:
        """The labels of the columns whose gaps `missing` handled by this action."""
        handled = self.data["missing"]["handled"]
        return [self.wording.column(entry["column"]) for entry in handled if entry["action"] == action]

    def columns(self, role: str) -> list[str]:
        """The labels of the study's columns in one role."""
        return self.wording.labels(self.study["columns"].get(role, []))
