"""What stands for a user's estimator in a checkpoint's key."""

import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xxhash


def identity(thing: Any) -> Any:
    """Plain data that pins down an estimator. Anything else is left as it is, and is volatile."""
    if isinstance(thing, np.generic):
        return thing.item()
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        return thing.tolist()
    if isinstance(thing, list | tuple):
        return [identity(item) for item in thing]
    if isinstance(thing, dict):
        return {key: identity(value) for key, value in thing.items()}
    kind: Any = type(thing)
    # A frozen estimator's answers come from an earlier fit, which its parameters don't show.
    if not hasattr(kind, "get_params") or kind.__name__ == "FrozenEstimator":
        return thing
    code = _installed_code(kind)
    if code is None:
        return thing
    return [*code, identity(thing.get_params(deep=False))]


@cache
def _installed_code(kind: type) -> list[str] | None:
    """A class's name, and its own and its bases' packages. None unless all their changes can be seen."""
    packages = {base.__module__.partition(".")[0] for base in kind.__mro__} - sys.stdlib_module_names
    sources = [_source_of(name) for name in sorted(packages)]
    has_version = hasattr(sys.modules.get(kind.__module__.partition(".")[0]), "__version__")
    if None in sources or not has_version or any("<locals>" in base.__qualname__ for base in kind.__mro__):
        return None
    return [kind.__module__, kind.__qualname__, *map(str, sources)]


def _source_of(name: str) -> str | None:
    """An installed package's version, and a hash of all its Python files, since any of them may be called."""
    package = sys.modules.get(name)
    source = Path(getattr(package, "__file__", None) or "")
    if name != "riesz_pipeline" and not {"site-packages", "dist-packages"} & set(source.parts):
        return None
    digest = xxhash.xxh3_64()
    for path in sorted(source.parent.rglob("*.py")) if hasattr(package, "__path__") else [source]:
        digest.update(path.read_bytes())
    return f"{name} {getattr(package, '__version__', '')} {digest.hexdigest()}"
