"""Immutable values that are named by their content, so that equal fits are shared and cached."""

import dataclasses
import hashlib
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast, dataclass_transform

VOLATILE = "~"
Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
class Value:
    """A frozen dataclass that is equal to any other with the same digest.

    The digest of a value that holds a function or an unknown object starts with `VOLATILE`. It
    means something only while that object lives, and must never name a checkpoint for a later run.
    Fields with `compare=False` are left out of the digest.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        parts = [getattr(self, field.name) for field in fields if field.compare]
        self.__dict__["_digest"] = digest_of(type(self).__name__, *parts)

    @property
    def digest(self) -> str:
        """The hash of the class's name and its fields."""
        return self.__dict__["_digest"]

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and self.digest == other.digest

    def but(self, **changes: Any) -> Any:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


def digest_of(*parts: object) -> str:
    """A hash of values and plain data that is the same in every process, unless it is volatile."""
    volatile = False

    def spell(part: object) -> str:
        nonlocal volatile
        if isinstance(part, Value):
            volatile |= part.digest.startswith(VOLATILE)
            return part.digest
        if part is None or isinstance(part, str | int | float):
            return repr(part)
        if isinstance(part, tuple | list):
            return f"({','.join(map(spell, part))})"
        if isinstance(part, dict):
            return f"{{{','.join(sorted(map(spell, part.items())))}}}"
        volatile = True
        return f"<{id(part)}>"

    digest = hashlib.sha256(spell(parts).encode(errors="backslashreplace")).hexdigest()[:32]
    return VOLATILE + digest if volatile else digest


def remembered(method: Method) -> Method:
    """Caches a method in its object. `cache` would keep the object, and so the data, until a collection."""

    @wraps(method)
    def remembering(self: Any, *arguments: Any) -> Any:
        memo, key = vars(self).setdefault("_remembered", {}), (method.__name__, *arguments)
        if key not in memo:
            memo[key] = method(self, *arguments)
        return memo[key]

    return cast(Method, remembering)
