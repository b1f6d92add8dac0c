"""The `follow_up` section of a study: a time and a status in place of an outcome."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from riesz_pipeline.study.fields import Level, Name, Number, Part, as_list

MAX_TIMES = 200


def _horizons(times: tuple[float, ...]) -> tuple[float, ...]:
    if min(times) < 0:
        raise ValueError("a time is negative.")
    if len(set(times)) < len(times):
        raise ValueError("a time is listed twice.")
    return tuple(sorted(times))


Levels = Annotated[tuple[Level, ...], BeforeValidator(as_list, json_schema_input_type=Level | list[Level])]
Times = Annotated[
    tuple[Number, ...],
    Field(min_length=1, max_length=MAX_TIMES),
    BeforeValidator(as_list, json_schema_input_type=float | list[float]),
    AfterValidator(_horizons),
]


class FollowUp(Part):
    """Each unit is followed until `time`, and `status` says why that ended."""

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

    @model_validator(mode="after")
    def _distinct_columns(self) -> Self:
        names = list(self.columns().values())
        if len(set(names)) < len(names):
            raise ValueError("time, status and entry must be different columns.")
        return self

    def columns(self) -> dict[str, str]:
        """The columns that this names, by their keys."""
        named = {"time": self.time, "status": self.status, "entry": self.entry}
        return {key: name for key, name in named.items() if name}

    @property
    def outcome(self) -> str:
        """The name of the derived column that says whether the event was seen by the last horizon."""
        return " or ".join(self.columns().values())
