"""Numbers stored with few bits, back to the decimals that were written: float32's 0.2 is 0.2."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array

# Whole numbers from here on have neighbours that float64 can't tell from them.
MAX_EXACT = 2**53
# Every decimal with this many significant digits survives float32.
_SINGLE_DIGITS = 6
# These are the powers of ten that float64 holds exactly.
_POWERS = np.array([float(10**power) for power in range(23)])
# Small enough for a block's intermediate arrays to stay in the processor's cache.
_BLOCK = 1 << 15


def _shortest(values: Array, store: Callable[[Array], Array], digits: range) -> Array:
    """For each value, the decimal of fewest digits that `store` turns into it. NaN if none is found."""
    found = np.where(np.isfinite(values) & (values != 0), np.nan, values)
    rows = np.flatnonzero(np.isfinite(values) & (values != 0))
    left = values[rows]
    exponents = np.floor(np.log10(np.abs(left))).astype(np.intp)
    for count in digits:
        scale = _POWERS.take(count - 1 - exponents, mode="clip")
        rounded = np.rint(left * scale) / scale
        fits = store(rounded) == left
        found[rows[fits]] = rounded[fits]
        misses = np.flatnonzero(~fits)
        rows, left, exponents = rows[misses], left[misses], exponents[misses]
    return found


def _as_single(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def from_single(values: Array) -> Array:
    """float32 as float64."""
    wide = values.astype(float)
    for start in range(0, len(wide), _BLOCK):
        block = wide[start : start + _BLOCK]
        block[:] = _shortest(block, _as_single, range(_SINGLE_DIGITS, 10))
    # Printing is slower, but also works at sizes that no exact power of ten reaches.
    size = np.abs(values)
    extreme = (size > 2**24) | ((size < 1e-13) & (size > 0))
    wide[extreme] = pa.array(values[extreme]).cast(pa.string()).cast(pa.float64()).to_numpy()
    return wide


def from_half(values: Array) -> Array:
    """float16 as float64."""
    levels, positions = np.unique(values.view(np.uint16), return_inverse=True)
    return levels.view(np.float16).astype(str).astype(float)[positions]


def from_truncated(values: Array, width: int) -> Array:
    """SAS's short numbers, which are the first `width` bytes of a float64."""
    dropped = np.uint64(64 - 8 * width)

    def truncate(numbers: Array) -> Array:
        return (numbers.view(np.uint64) >> dropped << dropped).view(float)

    found = _shortest(values, truncate, range(1, 16))
    return np.where(np.isnan(found), values, found)


def once_single(values: Array) -> Array | None:
    """The short decimals behind values such as 0.20000000298023224, if the whole column is like that."""
    # The first rows nearly always rule it out.
    for part in (values[:64], values):
        # Spreadsheets and R write only 15 digits.
        if not np.allclose(_as_single(part).astype(float), part, rtol=1e-14, atol=0, equal_nan=True):
            return None
    # Halves, quarters and so on are stored exactly, and were meant as they stand.
    inexact = np.rint(values * 4096) != values * 4096
    inexact &= ~np.isnan(values)
    if not inexact.any():
        return None
    single = _as_single(values[inexact]).astype(float)
    short = _shortest(single, _as_single, range(_SINGLE_DIGITS, _SINGLE_DIGITS + 1))
    if np.isnan(short).any():
        return None
    restored = values.copy()
    restored[inexact] = short
    return restored
