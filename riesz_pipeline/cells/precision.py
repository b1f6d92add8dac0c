"""Binary numbers, back to the decimals that were meant: float32's 0.2 is 0.2, and 1.4 − 1.1 is 0.3."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array

# Whole numbers from here on have neighbours that float64 can't tell from them.
MAX_EXACT = 2**53
# Every decimal with this many significant digits survives float32.
_SINGLE_DIGITS = 6
# A number with more significant digits than this was computed, and not written down.
WRITTEN_DIGITS = 12
# The most by which one operation in binary misses the decimal answer, as a share of its terms' size.
ROUNDING_ERROR = 4 * np.finfo(float).eps
# As a share of the typical time. It covers the error in a difference of two calendar years.
_SAME_TIME = 1e-11
# These are the powers of ten that float64 holds exactly.
POWERS = np.array([float(10**power) for power in range(23)])
# Small enough for a block's intermediate arrays to stay in the processor's cache.
_BLOCK = 1 << 15


def _shortest(values: Array, store: Callable[[Array], Array], digits: range) -> Array:
    """For each value, the decimal of fewest digits that `store` turns into it. NaN if none is found."""
    found = np.where(np.isfinite(values) & (values != 0), np.nan, values)
    rows = np.flatnonzero(np.isfinite(values) & (values != 0))
    left = values[rows]
    exponents = np.floor(np.log10(np.abs(left))).astype(np.intp)
    for count in digits:
        scale = POWERS.take(count - 1 - exponents, mode="clip")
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


def _rounded(values: Array, size: Array) -> Array:
    """Rounds to the last decimal place that a number of this size could have been written with."""
    exponents = np.floor(np.log10(np.where(np.isfinite(size) & (size > 0), size, 1))).astype(np.intp)
    scale = POWERS.take(WRITTEN_DIGITS - 1 - exponents, mode="clip")
    return np.rint(values * scale) / scale


def in_decimals(operation: Callable[..., Array], a: Array, b: Array) -> Array:
    """Arithmetic on short decimals as on paper, where 1.4 − 1.1 is 0.3. Other numbers are left alone."""
    result = operation(a, b)
    if np.array_equal(result, np.rint(result), equal_nan=True):
        return result
    # A difference inherits the rounding error of its terms, however small it is itself.
    size = np.maximum(np.abs(a), np.abs(b)) if operation in (np.add, np.subtract) else np.abs(result)
    rounded = _rounded(result, size)
    is_error = (rounded != result) & (np.abs(rounded - result) <= ROUNDING_ERROR * size)
    return np.where(is_error & _is_short(a) & _is_short(b), rounded, result) if is_error.any() else result


def _is_short(values: Array) -> Array:
    return _rounded(values, np.abs(values)) == values


def tied_if_close(times: Array, anchors: tuple[float, ...]) -> Array:
    """Times that differ only by rounding error become one, which is an anchor if any is among them."""
    known = np.isfinite(times)
    values, position = np.unique(np.append(anchors, times[known]), return_inverse=True)
    starts = np.diff(values, prepend=-np.inf) > _SAME_TIME * np.median(np.abs(values))
    run, shared = np.cumsum(starts)[position] - 1, values[starts]
    shared[run[: len(anchors)]] = anchors
    tied = times.copy()
    tied[known] = shared[run[len(anchors) :]]
    return tied
