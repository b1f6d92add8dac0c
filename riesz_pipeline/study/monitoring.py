"""The parts of a study that are about running it again and again."""

from typing import Annotated, Literal, Self

from pydantic import Field, FiniteFloat, StrictInt, model_validator

from riesz_pipeline.cautions import CAUTIONS
from riesz_pipeline.errors import did_you_mean
from riesz_pipeline.study.fields import Name, Number, Section

AlertKind = Literal["crosses", "moves", "warning", "fails"]
_KINDS: tuple[AlertKind, ...] = ("crosses", "moves", "warning", "fails")


class Alert(Section):
    """Give one of `crosses`, `moves`, `warning` and `fails`."""

    estimand: Name | None = None
    """Whose rows `crosses` or `moves` watches. Left out, every estimand's."""
    crosses: Number | None = None
    """A value. The estimate is on another side of it than in the last run."""
    of: Literal["estimate", "interval"] = "estimate"
    """With `interval`, the limits come to exclude the value of `crosses`, or cease to."""
    moves: Annotated[FiniteFloat, Field(gt=0)] | None = None
    """The estimate has moved by more than this many of the last run's standard errors."""
    warning: str | None = None
    """A warning's code."""
    fails: Literal[True] | None = None
    """The run fails, or one of its scenarios is refused."""

    @property
    def kind(self) -> AlertKind:
        """The name of the one key that this alert gives."""
        return next(kind for kind in _KINDS if getattr(self, kind) is not None)

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError("give one of crosses, moves, warning and fails.")
        if self.estimand and self.kind not in ("crosses", "moves"):
            raise ValueError("estimand goes with crosses or moves.")
        if self.of == "interval" and self.kind != "crosses":
            raise ValueError("of goes with crosses.")
        if self.warning is not None and self.warning not in CAUTIONS:
            raise ValueError(f"there is no warning '{self.warning}'.{did_you_mean(self.warning, CAUTIONS)}")
        return self


class Retain(Section):
    """Which runs the history keeps. The newest always stays."""

    runs: Annotated[StrictInt, Field(ge=1)] | None = None
    days: Annotated[FiniteFloat, Field(ge=0, le=100_000)] | None = None


class ConfidenceSequence(Section):
    """Limits that allow for any number of looks at a study that gains units."""

    tightest_at: Annotated[StrictInt, Field(ge=1, le=10**12)]
    """The number of units at which they are nearest to the usual limits. Choose it before the first look."""
