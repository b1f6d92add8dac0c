"""For a first study file: a role for each column, from the names and the values."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.starter import headers
from riesz_pipeline.starter.covariates import (
    are_codes,
    giving_away,
    recodings,
    why_by_name,
    why_no_covariate,
)
from riesz_pipeline.starter.design import (
    analysis_rows,
    is_y_or_blank,
    numbered_visits,
    people,
    survey_design,
    survey_weights,
)
from riesz_pipeline.study.expression import quote

_FEW_GAPS = 0.05


class Guesses:
    """`named` has the roles that the user gave, and `unreadable` says what is wrong with some columns."""

    def __init__(self, data: Dataset, named: Mapping[str, str], unreadable: Mapping[str, str]) -> None:
        self.roles = dict(named)
        self.is_adam = "USUBJID" in map(str.upper, data.columns)
        data, self.keeps = analysis_rows(data) if self.is_adam else (data, [])
        self.data = data
        # The columns that a `derive` step makes numbers of, each with its expression and the reason.
        self.derived: dict[str, tuple[str, str]] = {}
        for name in data.columns:
            if is_y_or_blank(data, name):
                self._derive(name, 1.0 - np.isnan(data[name]), f"not missing({quote(name)})", "A blank is no")
        self._find_design()
        reasons = {name: why_no_covariate(self.data, name) for name in self._free()}
        self._find_treatment_and_outcome([name for name, why in reasons.items() if not why])
        # The columns that are no covariates, each with the reason.
        self.left_out = {
            name: why for name in self._free() if (why := self._by_name(name) or reasons.get(name))
        }
        self.left_out |= unreadable
        self.baseline, self.time_varying, self.with_gaps = list[str](), list[str](), list[str]()
        self._find_covariates()
        units = self.people.person.max() + 1 if self.people else data.size
        self.codes = {name for name in self._free() if are_codes(self.data, name, units)}

    def _derive(self, name: str, values: Array, expression: str, why: str) -> None:
        data = self.data
        self.data = Dataset(data.columns | {name: values}, data.kinds | {name: Kind()}, data.size)
        self.derived[name] = expression, why

    def _number_visits(self) -> None:
        """Labels have no order, which long data needs."""
        for name in self._free():
            if (numbers := numbered_visits(self.data, name)) and not self.data.has_gaps(name):
                expression = " + ".join(f"{k} * ({quote(name)} == {label!r})" for label, k in numbers.items())
                values = np.array(list(numbers.values()), float)[self.data[name].astype(int)]
                self._derive(name, values, expression, "The visits' numbers")

    def _free(self) -> list[str]:
        taken = set(self.roles.values())
        return [name for name in self.data.columns if name not in taken]

    def _by_name(self, name: str) -> str:
        if survey_weights(self.data, [name]):
            return "is another of the survey's weights"
        return why_by_name(name, is_adam=self.is_adam)

    def _find_design(self) -> None:
        data, roles = self.data, self.roles
        # ADaM's times to an event.
        if {"AVAL", "CNSR"} <= set(self._free()) and not {"outcome", "time"} & roles.keys():
            roles |= {"time": "AVAL", "status": "CNSR"}
        design = survey_design(data, self._free())
        free = [name for name in self._free() if name not in design.values()]
        found = people(data, free, timed="time" in roles)
        if found and found.repeat and not found.over_time:
            self._number_visits()
            found = people(self.data, free, timed="time" in roles)
        self.people = found
        if found and found.over_time:
            design |= {"person": found.id, "order": found.period or found.start or ""}
        elif found:
            design["cluster" if found.repeat and "cluster" not in design else "id"] = found.id
        if len(self._free()) - len(design) >= roles_to_guess(roles):
            roles |= design
        else:
            self.people = None

    def _find_treatment_and_outcome(self, usable: list[str]) -> None:
        data, roles = self.data, self.roles
        if "treatment" not in roles:
            roles["treatment"] = _guess_treatment(data, usable or self._free())
        if not {"outcome", "time"} & roles.keys():
            others = [name for name in usable if name != roles["treatment"]]
            numeric = [name for name in others if data.kind(name).letters or not data.kind(name).text]
            candidates = numeric or self._free()
            roles["outcome"] = (_named(headers.OUTCOMES, candidates) or candidates[-1:])[0]

    def _find_covariates(self) -> None:
        data, roles, found = self.data, self.roles, self.people
        # Of a column's forms, the one in words is kept.
        self._leave_out_recodings(
            roles["treatment"], sorted(self._kept(), key=lambda n: not data.kind(n).text)
        )
        for name in (roles[role] for role in ("outcome", "time", "status") if role in roles):
            why = f"determines '{name}', alone or with other columns, or is cut from it"
            self.left_out |= dict.fromkeys(giving_away(data, data[name], self._kept()), why)
        for name in self._kept():
            if not (found and found.over_time):
                (self.with_gaps if data.has_gaps(name) else self.baseline).append(name)
            elif not found.changes(data[name]):
                (self.with_gaps if found.lacks(data[name]) else self.baseline).append(name)
            elif found.changes(data[roles["treatment"]]):
                (self.with_gaps if data.has_gaps(name) else self.time_varying).append(name)
            else:
                self.left_out[name] = "changes within a person, after the treatment was given"
        if "cluster" in roles:
            self._leave_out_recodings(roles["cluster"], self.baseline)
            self.baseline = [name for name in self.baseline if name not in self.left_out]

    def _kept(self) -> list[str]:
        return [name for name in self._free() if name not in self.left_out]

    def _leave_out_recodings(self, first: str, names: list[str]) -> None:
        for name, other in recodings(self.data, [first, *names]).items():
            self.left_out[name] = f"is '{other}' in other codes"

    def arm_names(self) -> dict[float, str]:
        """Each arm's name: its own, its value label, or that which a column of words has for it."""
        data, treatment = self.data, self.roles["treatment"]
        kind, codes = data.kind(treatment), data.levels(treatment) or ()
        if kind.labels or kind.value_labels:
            return level_names(data, treatment)
        words = [name for name in data.columns if data.kind(name).text]
        for name, other in recodings(data, [treatment, *words]).items():
            if other == treatment:
                rows = {code: np.argmax(data[treatment] == code) for code in codes}
                return {code: str(data.kind(name).level(data[name][row])) for code, row in rows.items()}
        return {}

    def long_outcome(self) -> str:
        """`event` if the outcome is 0 or 1, and nobody has a row after a 1."""
        assert self.people is not None
        name = self.roles["outcome"]
        earlier = self.data[name][~self.people.last_rows(self.data)]
        ends_rows = np.isfinite(earlier).any() and not (earlier == 1).any()
        return "event" if self.data.levels(name) == (0, 1) and ends_rows else "final"

    def missing(self) -> dict[str, str]:
        """The `missing` choices without which the study would be refused."""
        data, roles, found = self.data, self.roles, self.people
        gaps = {role for role, name in roles.items() if data.has_gaps(name)}
        if found and found.period:
            stops = found.last_rows(data) & (data[found.period] < data[found.period].max())
            if self.long_outcome() == "event":
                stops &= data[roles["outcome"]] != 1
            gaps |= {"outcome"} if stops.any() else set()
            if found.skip_periods(data):
                gaps |= {"outcome", "treatment"} | ({"covariates"} if self.time_varying else set())
        choices = {"outcome": "censor"} if "outcome" in gaps else {}
        # Many gaps in the times may be those of everyone without the event, whom it would be wrong to drop.
        if 0 < sum(np.isnan(data[roles[role]]).mean() for role in gaps & {"time", "status"}) < _FEW_GAPS:
            choices["outcome"] = "drop"
        choices |= {"covariates": "drop"} if "covariates" in gaps else {}
        return choices | ({"other": "drop"} if gaps & {"treatment", "weights", "cluster", "strata"} else {})


def roles_to_guess(roles: Mapping[str, str]) -> int:
    """How many of the treatment and the outcome have no column yet."""
    return ("treatment" not in roles) + (not {"outcome", "time"} & roles.keys())


def level_names(data: Dataset, name: str) -> dict[float, str]:
    """Each level's value label, or else the level as it is written."""
    kind = data.kind(name)
    return {
        code: dict(kind.value_labels).get(code, str(kind.level(code))) for code in data.levels(name) or ()
    }


def _named(patterns: Sequence[re.Pattern[str]], names: Sequence[str]) -> list[str]:
    return [name for pattern in patterns for name in names if pattern.search(name)]


def _guess_treatment(data: Dataset, usable: list[str]) -> str:
    complete = [name for name in usable if not data.has_gaps(name)] or usable
    binary = [name for name in complete if len(data.levels(name) or ()) == 2] or complete
    not_outcomes = [name for name in binary if not _named(headers.OUTCOMES, [name])]
    return (_named(headers.TREATMENTS, complete) or not_outcomes or binary)[0]
