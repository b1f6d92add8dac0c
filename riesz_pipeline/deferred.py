"""The functions of SciPy that we use, imported on first use: that takes longer than checking a study."""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from threading import RLock
from types import ModuleType
from typing import Any

from riesz_pipeline.memory import FOR_A_LIBRARY, need_room

# Two threads that import one large package at once can each see it half made.
_ONE_AT_A_TIME = RLock()


@cache
def imported(name: str) -> ModuleType:
    """Imports a module safely from any task's thread."""
    with _ONE_AT_A_TIME:
        if name.startswith("scipy") and name not in sys.modules:
            need_room(FOR_A_LIBRARY)
        return import_module(name)


def _of_scipy(module: str, name: str) -> Callable[..., Any]:
    return lambda *arguments, **keywords: getattr(imported(f"scipy.{module}"), name)(*arguments, **keywords)


gaussian_filter1d = _of_scipy("ndimage", "gaussian_filter1d")
brentq = _of_scipy("optimize", "brentq")
isotonic_regression = _of_scipy("optimize", "isotonic_regression")
minimize = _of_scipy("optimize", "minimize")
bdtrc = _of_scipy("special", "bdtrc")
chdtrc = _of_scipy("special", "chdtrc")
fdtrc = _of_scipy("special", "fdtrc")
ndtr = _of_scipy("special", "ndtr")
ndtri = _of_scipy("special", "ndtri")
stdtr = _of_scipy("special", "stdtr")
stdtrit = _of_scipy("special", "stdtrit")
