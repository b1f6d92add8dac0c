"""The study's own words for its columns."""

from typing import Literal

from pydantic import Field

from riesz_pipeline.records.base import Record


class Labelled(Record):
    """One column's words, from the study or else from the data's file."""

    label: str | None = None
    unit: str | None = None
    levels: dict[str, str] = Field(default_factory=dict)
    """By the level as result rows write it."""


class Wording(Record):
    """`treatment` and `outcome` stand for all the periods' columns."""

    treatment: str = "treatment"
    outcome: str = "the outcome"
    outcome_is: Literal["number", "binary", "event"] = "number"
    outcome_unit: str | None = None
    time_unit: str | None = None
    columns: dict[str, Labelled] = Field(default_factory=dict)

    def column(self, name: str) -> str:
        """A column's label, or else its name."""
        return self.columns.get(name, _BARE).label or name

    def labels(self, names: object) -> list[str]:
        """The distinct labels of one name, or of the names in lists of any depth."""
        if not isinstance(names, list):
            return [self.column(str(names))]
        return list(dict.fromkeys(label for entry in names for label in self.labels(entry)))

    def with_unit(self, name: str) -> str:
        """A column's label with its unit, such as `Weight (kg)`."""
        unit = self.columns.get(name, _BARE).unit
        return f"{self.column(name)} ({unit})" if unit else self.column(name)

    def level(self, name: str, level: object) -> str:
        """The name of one of a column's values."""
        return self.columns.get(name, _BARE).levels.get(str(level), str(level))


_BARE = Labelled.model_construct(label=None, unit=None, levels={})
