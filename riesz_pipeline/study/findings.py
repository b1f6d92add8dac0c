"""Validation of a model, with pydantic's findings put as refusals that name the key."""

from contextlib import suppress
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from riesz_pipeline.errors import Refusal, did_you_mean
from riesz_pipeline.study.fields import Section

Model = TypeVar("Model", bound=BaseModel)
_SOURCES = {"Query": {"sql", "database"}, "DeltaVersion": {"delta"}}


def validated(model: type[Model], raw: Any, what: str, prefix: str = "") -> Model:
    """`raw` as a `model`. `what` names it in a refusal, and `prefix` starts its keys."""
    if not isinstance(raw, dict):
        raise Refusal(f"{what} is a mapping of keys to values, and this is not.")
    version = raw.get("format_version")
    if isinstance(version, int) and version > 1:
        raise Refusal(f"{prefix}format_version: {version} is from a later release. Upgrade riesz-pipeline.")
    try:
        return model.model_validate(raw)
    except ValidationError as error:
        raise Refusal(*_problems(error.errors(), raw, prefix)[:50]) from None


def _problems(errors: list[ErrorDetails], raw: Any, prefix: str) -> list[str]:
    by_key: dict[str, list[ErrorDetails]] = {}
    for error in errors[:2000]:
        if not _of_another_source(error, raw):
            by_key.setdefault(_key(error, raw), []).append(error)
    problems = []
    # A union reports each of its members. The deepest finding, or one of our own, is the telling one.
    for key, found in by_key.items():
        if key and any(other.startswith(f"{key}.") for other in by_key):
            continue
        telling = [error for error in found if not error["type"].endswith(("_type", "_parsing"))]
        ours = [error for error in found if error["type"] == "value_error"]
        sentences = list(dict.fromkeys(map(_describe, ours or telling or found)))
        text = "; or ".join(sentences[:3])
        problems.append(f"{prefix}{key}: {text}" if key else text)
    return problems


def _of_another_source(error: ErrorDetails, raw: Any) -> bool:
    """Whether it finds that a query is no Delta table, or the reverse, which nobody meant it to be."""
    for step in error["loc"]:
        if isinstance(raw, dict) and step not in raw:
            meant = {kind for kind, keys in _SOURCES.items() if keys & raw.keys()}
            if len(meant) == 1 and any(kind in str(step) for kind in _SOURCES.keys() - meant):
                return True
        with suppress(LookupError, TypeError):
            raw = raw[step]
    return False


def _key(error: ErrorDetails, raw: Any) -> str:
    """The error's place in the file, without the union members that pydantic adds to it."""
    path = []
    for step in error["loc"]:
        in_list = isinstance(raw, list | tuple) and isinstance(step, int) and step < len(raw)
        if in_list or (isinstance(raw, dict) and step in raw):
            raw = raw[step]
            path.append(step + 1 if in_list else step)  # type: ignore[operator]
    if error["type"] == "missing" and isinstance(error["loc"][-1], str):
        path.append(error["loc"][-1])
    return ".".join(map(str, path))


def _keys_of(model: type[BaseModel]) -> set[str]:
    return set(model.model_fields).union(*map(_keys_of, model.__subclasses__()))


def _describe(error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "this is required."
        case "extra_forbidden":
            key, known = str(error["loc"][-1]), _keys_of(Section)
            return (
                "this key does not belong here."
                if key in known
                else f"unknown key.{did_you_mean(key, known)}"
            )
        case "union_tag_not_found":
            return "this needs a `kind`."
        case "union_tag_invalid":
            kinds = context["expected_tags"].replace("'", "")
            hint = did_you_mean(context["tag"], kinds.split(", "))
            return f"unknown kind '{context['tag'][:60]}'.{hint} The kinds are {kinds}."
    given = error["input"]
    shown = f", not {given!r:.60}" if isinstance(given, str | float) else ""
    return error["msg"].replace("Input should", "this should").replace("tuple", "list") + shown
