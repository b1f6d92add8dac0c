"""Columns are float arrays. A constant column is a view of one number, which costs no memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def constant(value: float, size: int) -> Array:
    """A read-only column of one value."""
    return np.ndarray(size, np.float64, np.float64(value).tobytes(), strides=(0,))


def is_constant(values: Array) -> bool:
    """Whether this is a view that `constant` made. A full column of equal values is not."""
    return values.strides == (0,) and len(values) > 0


def is_all(values: Array, value: float) -> bool:
    """Whether this is a constant view of `value`. It never scans the rows."""
    return is_constant(values) and values[0] == value


def take(values: Array, rows: Array) -> Array:
    """The values at `rows`. A constant view stays one."""
    return constant(values[0], len(rows)) if is_constant(values) else values.take(rows)


def multiply(weights: Array, values: Array) -> Array:
    """A product in which a zero on either side wins over infinity and NaN."""
    if is_all(weights, 1):
        return values
    if is_all(values, 1):
        return weights
    if is_all(weights, 0) or is_all(values, 0):
        return constant(0, max(np.size(weights), np.size(values)))
    with np.errstate(invalid="ignore", over="ignore"):
        product = weights * values
    if np.isnan(product.min(initial=0)):
        product[(weights == 0) | (values == 0)] = 0
    return product


def quotient(numerator: Array, denominator: Array) -> Array:
    """A ratio in which a numerator of zero wins over any denominator."""
    if is_all(numerator, 0):
        return numerator
    with np.errstate(all="ignore"):
        ratio = numerator / denominator
    if np.isnan(ratio.min(initial=0)):
        ratio[(numerator == 0) | np.isinf(denominator)] = 0
    return ratio


def both(a: Array, b: Array) -> Array:
    """Where two masks hold. NumPy is slow to combine a mask with a constant view."""
    return b if is_all(a, True) else a if is_all(b, True) else a & b


def count(mask: Array) -> int:
    """The number of rows in which a mask holds."""
    return len(mask) * bool(mask[0]) if is_constant(mask) else int(np.count_nonzero(mask))


def nonzero(values: Array) -> Array:
    """Where a column is not zero. A constant view stays one."""
    return np.broadcast_to(values[0] != 0, len(values)) if is_constant(values) else values != 0


def only_on(rows: Array, values: Array) -> Array:
    """The values where `rows` holds, and gaps elsewhere."""
    return values if is_all(rows, 1) else np.where(rows, values, np.nan)


def equal(a: Array, b: Array) -> Any:
    """Where the columns agree, or a single truth value if both are constant."""
    a, b = (values[0] if is_constant(values) else values for values in (a, b))
    return a == b


def weighted_quantile(values: Array, weights: Array, levels: Any) -> Any:
    """The smallest values at which the weighted distribution function reaches `levels`."""
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(weights[order])
    places = np.searchsorted(cumulative, np.asarray(levels) * cumulative[-1])
    return values[order[np.minimum(places, len(order) - 1)]]


def expit(x: Any) -> Any:
    """1 / (1 + e⁻ˣ)."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-x))


def logit(p: Any) -> Any:
    """log(p / (1 − p)), which is infinite at 0 and 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(np.divide(p, 1 - p))
