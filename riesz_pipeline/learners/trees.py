"""LightGBM through its C interface. Its Python package takes longer to import than most fits take."""

import ctypes
import ctypes.util
import weakref
from ctypes import byref, c_int, c_int64, c_void_p
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Problem, Refusal

# The constants of LightGBM's c_api.h.
_FLOAT32, _FLOAT64, _ROW_MAJOR, _RAW_SCORE = 0, 1, 1, 1
_LIBRARY_NAMES = ("lib_lightgbm.so", "lib_lightgbm.dylib", "lib_lightgbm.dll")


@cache
def _library() -> ctypes.CDLL:
    """A wheel has it inside the package, and conda beside it."""
    spec = find_spec("lightgbm")
    package = Path(spec.origin).parent if spec and spec.origin else None
    inside = (str(path) for name in _LIBRARY_NAMES for path in (package.rglob(name) if package else ()))
    path = (
        next(inside, None)
        or ctypes.util.find_library("_lightgbm")
        or ctypes.util.find_library("lib_lightgbm")
    )
    if path is None:
        raise OSError("LightGBM's library is not installed: pip install lightgbm")
    library = ctypes.CDLL(path)
    library.LGBM_GetLastError.restype = ctypes.c_char_p
    return library


def _call(name: str, *arguments: Any) -> None:
    """An array goes as its address, so it must be contiguous and of the type that the function is told."""
    passed = [c_void_p(each.ctypes.data) if isinstance(each, np.ndarray) else each for each in arguments]
    if getattr(_library(), f"LGBM_{name}")(*passed) != 0:
        raise Refusal(
            Problem("the learner gbm failed.", _library().LGBM_GetLastError().decode(errors="replace"))
        )


def _free(model: c_void_p, data: c_void_p) -> None:
    """The model reads its data, and so goes first."""
    _call("BoosterFree", model)
    _call("DatasetFree", data)


class Trees:
    """A sum of trees that is grown a round at a time. `fields` are `label`, `weight` and `init_score`."""

    def __init__(self, matrix: Array, options: dict[str, Any], **fields: Array) -> None:
        matrix = np.ascontiguousarray(matrix, np.float64)
        settings = " ".join(f"{key}={value}" for key, value in options.items()).encode()
        self.model, data, self.rows = c_void_p(), c_void_p(), len(matrix)
        weakref.finalize(self, _free, self.model, data)
        _call(
            "DatasetCreateFromMat", matrix, _FLOAT64, *matrix.shape, _ROW_MAJOR, settings, None, byref(data)
        )
        for name, values in fields.items():
            kind, code = (np.float64, _FLOAT64) if name == "init_score" else (np.float32, _FLOAT32)
            if name != "weight" or np.any(values != 1):
                _call(
                    "DatasetSetField",
                    data,
                    name.encode(),
                    np.ascontiguousarray(values, kind),
                    len(values),
                    code,
                )
        _call("BoosterCreate", data, settings, byref(self.model))

    @property
    def rounds(self) -> int:
        """How many it has."""
        count = c_int()
        _call("BoosterGetCurrentIteration", self.model, byref(count))
        return count.value

    def fitted(self) -> Array:
        """The sum at the training rows, for a loss that LightGBM doesn't have."""
        sums = np.empty(self.rows)
        _call("BoosterGetPredict", self.model, 0, byref(c_int64()), sums)
        return sums

    def add(self, *derivatives: Array) -> bool:
        """Adds a tree, from a loss's gradient and Hessian if they are given. True if no split was left."""
        finished = c_int()
        name = "BoosterUpdateOneIterCustom" if derivatives else "BoosterUpdateOneIter"
        _call(
            name,
            self.model,
            *(np.ascontiguousarray(each, np.float32) for each in derivatives),
            byref(finished),
        )
        return finished.value == 1

    def predict(self, matrix: Array, since: int, until: int) -> Array:
        """The sum of the trees from the round `since` up to `until`."""
        matrix, sums = np.ascontiguousarray(matrix, np.float64), np.empty(len(matrix))
        layout, rounds = (_FLOAT64, *matrix.shape, _ROW_MAJOR), (since, until - since)
        _call(
            "BoosterPredictForMat",
            self.model,
            matrix,
            *layout,
            _RAW_SCORE,
            *rounds,
            b"num_threads=1",
            byref(c_int64()),
            sums,
        )
        return sums
