"""How the covariates, the treatment and the outcome differ from the last run's."""

import math
from typing import Any

from riesz_pipeline.errors import listed
from riesz_pipeline.notes import warn
from riesz_pipeline.records import Drift

Feature = dict[str, Any]
_MOST_REPORTED = 20
# A notable shift is both large enough to matter, and too large for chance between two fresh samples.
_SHIFT, _STANDARD_ERRORS = 0.1, 4
_SD_RATIO, _ENOUGH_FOR_AN_SD = 2, 100


def drift(before: list[Feature], now: list[Feature]) -> list[Drift]:
    """The features that moved most, of the columns that both runs have. Warns of the notable ones."""
    first, second = ({each["feature"]: each for each in profile} for profile in (before, now))
    units = [{each["column"]: each["units"] for each in profile} for profile in (before, now)]
    found = []
    for name, feature in (first | second).items():
        if not all(feature["column"] in own for own in units):
            continue
        # A level or a gap that one run lacks has the share 0 there.
        old, new = (
            own.get(name) or {"mean": 0.0, "sd": 0.0, "units": sizes[feature["column"]]}
            for own, sizes in zip((first, second), units, strict=True)
        )
        if None not in (old["sd"], new["sd"]) and (old["mean"], old["sd"]) != (new["mean"], new["sd"]):
            found.append(_compared(feature, old, new))
    found.sort(key=lambda each: (not each.notable, -abs(each.difference or 0)))
    if notable := [each.feature for each in found if each.notable]:
        warn("drift", features=listed(notable))
    return found[:_MOST_REPORTED]


def _compared(feature: Feature, old: Feature, new: Feature) -> Drift:
    change, pooled_sd = new["mean"] - old["mean"], math.hypot(old["sd"], new["sd"]) / math.sqrt(2)
    difference = change / pooled_sd if pooled_sd else math.copysign(math.inf, change)
    error = math.hypot(old["sd"] / math.sqrt(old["units"]), new["sd"] / math.sqrt(new["units"]))
    shifted = abs(difference) > _SHIFT and abs(change) > _STANDARD_ERRORS * error
    # New units of measurement need not move a centred column's mean. A share's SD follows from its mean.
    is_number = feature["feature"] == feature["column"] and not all(map(_is_share, (old, new)))
    ratio = new["sd"] / old["sd"] if is_number and old["sd"] else None
    enough = min(old["units"], new["units"]) >= _ENOUGH_FOR_AN_SD
    rescaled = enough and ratio is not None and not 1 / _SD_RATIO < ratio < _SD_RATIO
    return Drift(
        feature=feature["feature"],
        role=feature["role"],
        previous=old["mean"],
        mean=new["mean"],
        difference=difference,
        sd_ratio=ratio,
        notable=shifted or rescaled,
    )


def _is_share(feature: Feature) -> bool:
    """Only zeros and ones have the variance p (1 − p)."""
    return math.isclose(feature["sd"] ** 2, feature["mean"] * (1 - feature["mean"]), abs_tol=1e-12)
