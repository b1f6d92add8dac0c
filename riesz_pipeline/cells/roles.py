"""What a study does with each column, as far as that bears on how its cells are read."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Any

from riesz_pipeline.cells.study_columns import Wanted
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.policies import leaves


@dataclass(frozen=True)
class Roles:
    """Sets of column names. A column in none of them is read from its cells alone."""

    # Only equality matters, as for ids.
    keys: Set[str] = frozenset()
    # Listed as levels.
    categorical: Set[str] = frozenset()
    # Clusters, folds and ids, which may be covariates as well.
    groups: Set[str] = frozenset()
    # Can't be levels, as outcomes and weights can't.
    measures: Set[str] = frozenset()
    # The study takes 1 to mean yes.
    indicators: Set[str] = frozenset()
    # Treatments and subgroups, whose levels the results name.
    arms: Set[str] = frozenset()
    # Read only to check them.
    unused: Set[str] = frozenset()
    period: str | None = None
    # Read as dates if that is what they hold, as the period is.
    dates: Set[str] = frozenset()
    # The times of `follow_up`, which count from time zero.
    durations: Set[str] = frozenset()


def _names(*entries: Any) -> set[str]:
    """The names in entries that are each a name, None, or a nested tuple of them."""
    return set(leaves(entries))


def _treatment_is_indicator(study: Study) -> bool:
    """Whether the study counts on a treatment of 1 and 0 without naming any of its levels."""
    return all(estimand.assumes_zero_and_one for estimand in study.estimands.values())


def column_roles(study: Study, wanted: Wanted) -> Roles:
    """The roles that a study gives its columns."""
    columns, phases, long = study.columns, study.two_phase, study.long_format
    period = study.long.period if study.long else None
    indicators = _names(columns.outcome, columns.observed, columns.competing, phases and phases.indicator)
    measures = indicators | _names(
        columns.weights, period, phases and phases.probability, study.read.numbers, columns.continuous
    )
    follow_up = study.follow_up
    durations = _names(follow_up and (follow_up.time, follow_up.entry, follow_up.start))
    measures |= durations
    if _treatment_is_indicator(study):
        indicators |= _names(columns.treatment)
    subgroups = [estimand.by_columns for estimand in study.estimands.values()]
    unique = getattr(study.contract, "unique", ())
    return Roles(
        keys=wanted.identifiers,
        categorical=_names(columns.categorical, follow_up and follow_up.status),
        groups=_names(*study.design_columns(), long and long.id, unique) - measures,
        measures=measures,
        indicators=indicators,
        arms=_names(columns.treatment, *subgroups),
        unused=wanted.contract_only,
        period=period,
        durations=durations,
        dates=_names(period) | (_names(getattr(study.contract, "dated", ())) & wanted.contract_only),
    )
