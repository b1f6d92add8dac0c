"""The `report` section of a study. It changes no estimate."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StrictInt

from riesz_pipeline.study.fields import Level, Name, Section, as_text

Words = Annotated[str, Field(min_length=1, max_length=500), BeforeValidator(as_text)]


class Label(Section):
    """What a reader is told of a column."""

    label: Words | None = None
    unit: Words | None = None
    levels: dict[Level, Words] = Field(default_factory=dict, max_length=1000)
    """A name for each of its values."""


def _as_label(value: Any) -> Any:
    return {"label": value} if isinstance(value, str) else value


class Report(Section):
    """How the report speaks of the study."""

    title: Words | None = None
    participants: Words = "participants"
    """What the units are, in the plural, such as `women` or `schools`."""
    labels: dict[Name, Annotated[Label, BeforeValidator(_as_label, json_schema_input_type=str | Label)]] = (
        Field(default_factory=dict, max_length=100_000)
    )
    """By column. They replace those that the data's file holds."""
    hide_counts_below: Annotated[StrictInt, Field(ge=2, le=1000)] | None = None
    """Hides smaller counts, rounds the others, and leaves out what could give them away."""
