"""The versions that can change a result, for provenance and for checkpoint keys."""

import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

import xxhash

from riesz_pipeline import _core

_LIBRARIES = ("riesz-pipeline", "numpy", "scipy", "scikit-learn")
_PACKAGE = Path(__file__).parent.parent


@cache
def computing_versions() -> dict[str, str]:
    """The versions of the libraries that compute, and a hash of our own `source`.

    The hash tells apart two checkouts with one version number. It is the same on every platform.
    """
    source = xxhash.xxh3_64()
    for path in sorted(_PACKAGE.rglob("*.py"), key=Path.as_posix):
        source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    source.update(_core.SOURCE.encode())
    return {name: version(name) for name in _LIBRARIES} | {"source": source.hexdigest()}


@cache
def all_versions() -> dict[str, str]:
    """What the results record: those versions, LightGBM's, and two that can't change a number.

    LightGBM's reaches only the keys of the fits that use it, as that of any learner's package does.
    """
    others = {name: version(name) for name in ("lightgbm", "pyarrow")}
    return computing_versions() | others | {"python": platform.python_version()}


def versions_with_lightgbm() -> dict[str, str]:
    """The versions that count where it is not known which learners will be used."""
    return computing_versions() | {"lightgbm": all_versions()["lightgbm"]}


# Read now, so that an upgrade under a long-lived worker can't pass its old code off as the new.
all_versions()
