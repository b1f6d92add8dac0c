"""The `follow_up` section of a study: a time and a status in place of an outcome."""

from math import isclose
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, FiniteFloat, model_validator

from riesz_pipeline.study.fields import Level, Name, Number, Section, one_or_more

MAX_TIMES = 200


def _horizons(times: tuple[float, ...]) -> tuple[float, ...]:
    if min(times) < 0:
        raise ValueError("a time is negative.")
    if len(set(times)) < len(times):
        raise ValueError("a time is listed twice.")
    return tuple(sorted(times))


Levels = Annotated[tuple[Level, ...], one_or_more(Level)]
Times = Annotated[
    tuple[Number, ...],
    Field(min_length=1, max_length=MAX_TIMES),
    one_or_more(float),
    AfterValidator(_horizons),
]


class FollowUp(Section):
    """Each unit is followed until `time`, and `status` says why that ended.

    With `id`, `start` and `width`, a person has one row for each interval (start, time].
    """

    time: Name
    status: Name
    event: Level
    """The status whose risk is estimated."""
    censored: Levels
    """The statuses that mean that follow-up ended without any event. `[]` if there are none."""
    competing: Levels | None = None
    """The statuses of competing events. Left out, all the others."""
    times: Times | None = None
    """The horizons. Left out, round times that every arm reaches."""
    entry: Name | None = None
    """When each unit came under observation, if not at time 0."""
    id: Name | None = None
    """For start-stop rows, the person."""
    start: Name | None = None
    """For start-stop rows, when each row's values come into force."""
    width: Annotated[FiniteFloat, Field(gt=0)] | None = None
    """For start-stop rows, the length of the periods that they are cut into."""
    treatment: Literal["baseline", "varying"] | None = None
    """For start-stop rows, whether the treatment is the first period's. Left out, `varying` if it varies."""

    @model_validator(mode="after")
    def _distinct_columns(self) -> Self:
        names = list(self.columns().values())
        if len(set(names)) < len(names):
            raise ValueError(f"{', '.join(self.columns())} must be different columns.")
        return self

    @model_validator(mode="after")
    def _whole_periods(self) -> Self:
        needed = {"id": self.id, "start": self.start, "width": self.width}
        lacking = [key for key, given in needed.items() if given is None]
        if len(lacking) == len(needed) and self.treatment is None:
            return self
        if lacking:
            raise ValueError(f"start-stop rows need id, start and width. Add {' and '.join(lacking)}.")
        if self.entry:
            raise ValueError("entry does not go with start-stop rows, which must begin at time 0.")
        assert self.width is not None
        for time in self.times or ():
            if time == 0 or not isclose(time / self.width, round(time / self.width), rel_tol=1e-9):
                raise ValueError(f"the time {time} is not a positive multiple of the width, {self.width:g}.")
        return self

    def columns(self) -> dict[str, str]:
        """The columns that this names, by their keys."""
        named = {"time": self.time, "status": self.status, "entry": self.entry, "start": self.start}
        return {key: name for key, name in named.items() if name}

    @property
    def outcome(self) -> str:
        """The name of the derived column that says whether the event was seen by the last horizon."""
        return " or ".join(self.columns().values())
