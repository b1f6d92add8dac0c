"""The size that reaches a wanted power. A Wald test has Φ⁻¹(power) ≈ b √n − z, which is a line in √n."""

from typing import Any

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.deferred import ndtri

# A size that is further than this factor from those that were simulated is not given.
_FURTHEST = 10


def size_for(
    sizes: Array, powers: Array, replications: int, *, wanted: float, level: float
) -> dict[str, Any]:
    """The size, and those at which powers two Monte Carlo errors higher and lower would reach `wanted`."""
    # Half a replication each way keeps a power of 0 or 1 off the probit's ends.
    powers = (powers * replications + 0.5) / (replications + 1)
    margins = 2 * np.sqrt(powers * (1 - powers) / replications)
    # A power this near to 1 could be any that is high enough, so it says only that a smaller size would do.
    saturated = powers + margins >= 1
    if saturated[0] and (powers - margins >= wanted).all():
        return {"size": np.nan, "size_lower": np.nan, "size_upper": sizes[0], "extrapolated": False}
    size, lower, upper = (
        _crossing(sizes, powers + k * margins, saturated, wanted, level) for k in (0, 1, -1)
    )
    if np.isnan(size) or powers[-1] - margins[-1] <= level:
        bound = sizes[-1] if powers[-1] + margins[-1] < wanted else np.nan
        return {"size": np.nan, "size_lower": bound, "size_upper": np.nan, "extrapolated": False}
    extrapolated = not sizes[0] <= size <= sizes[-1]
    return {"size": size, "size_lower": lower, "size_upper": upper, "extrapolated": extrapolated}


def _crossing(sizes: Array, powers: Array, saturated: Array, wanted: float, level: float) -> float:
    """Where the line between two sizes reaches `wanted` for good. From one size, the line starts at −z."""
    probits, goal, z = ndtri(powers.clip(1e-6, 1 - 1e-6)), ndtri(wanted), ndtri(1 - level / 2)
    short = np.flatnonzero(powers < wanted)
    last = short[-1] if len(short) else 0
    ratio = max(probits[last] + z, 0) ** 2 / (goal + z) ** 2
    from_one = sizes[last] / ratio if 1 / _FURTHEST <= ratio <= _FURTHEST else np.nan
    if not len(short) or last + 1 == len(sizes):
        return float(np.ceil(from_one))
    pair = slice(last, last + 2)
    between = np.interp(goal, probits[pair], np.sqrt(sizes[pair])) ** 2
    # A saturated power understates its probit, and so would put the crossing too far out.
    return float(np.ceil(np.fmin(between, from_one) if saturated[last + 1] else between))
