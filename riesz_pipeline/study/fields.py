"""The base of every part of a study, and the field types that they share."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, FiniteFloat, StrictInt
from pydantic.json_schema import SkipJsonSchema

from riesz_pipeline.documented import Documented
from riesz_pipeline.study.expression import parse


class Section(Documented):
    """A mapping in the study file. It is frozen, and an unknown key is an error."""


def as_written(value: Any) -> Any:
    """The keys that were given, without the defaults. Python objects stay as they are."""
    if isinstance(value, BaseModel):
        return {key: as_written(item) for key, item in value if key in value.model_fields_set}
    if isinstance(value, dict):
        return {key: as_written(item) for key, item in value.items()}
    return [as_written(item) for item in value] if isinstance(value, tuple) else value


def as_text(value: Any) -> Any:
    """Lets a study write a whole number where text is expected."""
    return str(value) if type(value) is int else value


def _unreserved(name: str) -> str:
    if name.startswith("@@"):
        raise ValueError("names that start with @@ are reserved.")
    return name


def as_list(value: Any) -> Any:
    """Lets a study write one value where a list is expected."""
    return value if isinstance(value, list | tuple) else [value]


def one_or_more(written: Any) -> BeforeValidator:
    """Marks a list that may be written as one value. `written` is a value's type in the schema."""
    return BeforeValidator(as_list, json_schema_input_type=written | list[written])


def distinct_values(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Refuses a list that has a value twice."""
    if len(set(values)) < len(values):
        raise ValueError("a value is listed twice.")
    return values


def _parsed(value: Any) -> Any:
    if isinstance(value, str):
        parse(value)
    return value


Name = Annotated[str, Field(min_length=1), BeforeValidator(as_text), AfterValidator(_unreserved)]
Names = Annotated[tuple[Name, ...], one_or_more(str)]
Number = Annotated[StrictInt, Field(gt=-(10**300), lt=10**300)] | FiniteFloat
Level = bool | str | Number
Function = SkipJsonSchema[Callable[..., Any]]
ExpressionText = Annotated[str, AfterValidator(_parsed)]
Formula = Annotated[str | Number | Function, AfterValidator(_parsed)]
By = (
    Name
    | Annotated[tuple[Name, ...], Field(min_length=1, max_length=10), AfterValidator(distinct_values)]
    | None
)
Numbers = Annotated[tuple[Number, ...], Field(min_length=1, max_length=200), AfterValidator(distinct_values)]
PeriodNumber = Annotated[StrictInt, Field(ge=1)]
PeriodNumbers = Annotated[
    tuple[PeriodNumber, ...],
    Field(min_length=1),
    one_or_more(PeriodNumber),
    AfterValidator(lambda periods: tuple(sorted(set(periods)))),
]
