"""Where a study's data lives: a file, a glob, a URL, a version of a Delta table, or a query."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt

from riesz_pipeline.redaction import safe_url
from riesz_pipeline.study.fields import Level, Name, Section

_URL = r"^[A-Za-z][A-Za-z0-9+.-]+(::[A-Za-z0-9+.-]+)*://"
_SECRET = re.compile(r"(password|pwd|token|secret|signature|sig|key|credential)=", re.IGNORECASE)


def is_url(text: object) -> bool:
    """Whether a location starts with a scheme, such as s3://."""
    return isinstance(text, str) and re.match(_URL, text) is not None


def expanded(path: str | Path) -> Path:
    """The path with the home folder for a leading ~. A name such as ~$book.xlsx stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def restored_url(location: str | Path) -> str | Path:
    """A `Path` folds the slashes of s3://, and would then name a local folder."""
    if isinstance(location, Path) and re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", location.as_posix()):
        scheme, _, rest = location.as_posix().partition(":/")
        return f"file:///{rest}" if scheme == "file" else f"{scheme}://{rest}"
    return location


def _without_secrets(text: Any) -> Any:
    """A study is recorded with its results, so whatever it holds is published."""
    if is_url(text) and (urlsplit(text).password or _SECRET.search(urlsplit(text).query)):
        raise ValueError(
            "the URL holds a secret, which the results would record. Put that in the environment."
        )
    return text


def _path_unless_url(value: Any) -> Any:
    value = restored_url(value)
    return Path(value) if isinstance(value, str) and not is_url(value) else _without_secrets(value)


def _one_statement(sql: str) -> str:
    return sql.strip().removesuffix(";")


Place = Annotated[Path | Annotated[str, Field(pattern=_URL)], BeforeValidator(_path_unless_url)]


class DeltaVersion(Section):
    """A Delta Lake table as it was at one version."""

    delta: Place
    version: Annotated[StrictInt, Field(ge=0)] | None = None
    """The version to read. If it is left out, the latest is read."""


class Query(Section):
    """The rows that a SELECT gives."""

    sql: Annotated[str, Field(min_length=1, max_length=100_000), AfterValidator(_one_statement)]
    """`:name` stands for one of `parameters`."""
    database: Place
    """A SQLite file, a postgresql:// URL without its password, or $NAME for a variable that holds either."""
    parameters: dict[Name, Level] = Field(default_factory=dict, max_length=1000)


Location = Place | DeltaVersion | Query


def anchored(location: Any, folder: Path) -> Any:
    """A location, or one as it is written, with a relative path taken from `folder`."""
    if isinstance(location, DeltaVersion | Query):
        key = "delta" if isinstance(location, DeltaVersion) else "database"
        return location.model_copy(update={key: anchored(getattr(location, key), folder)})
    if isinstance(location, dict):
        return location | {
            key: anchored(location[key], folder) for key in ("delta", "database") if key in location
        }
    if not isinstance(location, str | Path) or is_url(location) or re.fullmatch(r"\$\w+", str(location)):
        return location
    return folder / expanded(location)


def places(keys: Any) -> Iterator[str]:
    """Every path and URL that a study names, from the study as plain data."""
    if isinstance(keys, list):
        for item in keys:
            yield from places(item)
    elif isinstance(keys, dict):
        for key, item in keys.items():
            is_place = key in ("data", "delta", "database", "contract") and isinstance(item, str)
            yield from [item] if is_place else places(item)


def described(location: Any) -> str:
    """A short name for it, in the titles of tasks and in the flow diagram."""
    if isinstance(location, Query):
        return "a query"
    if isinstance(location, DeltaVersion):
        return described(location.delta)
    if not isinstance(location, str | Path):
        return "the table"
    return safe_url(str(restored_url(location))).rstrip("/").rpartition("/")[2]
