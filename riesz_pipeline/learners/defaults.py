"""The library of a study that names no learners."""

import numpy as np

from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.library import IN_EACH_ARM, Library, Member
from riesz_pipeline.learners.losses import Loss, RieszLoss, SquaredError
from riesz_pipeline.learners.methods.additive import MOST_CURVED_COLUMNS
from riesz_pipeline.learners.methods.in_each_arm import arm_of_row
from riesz_pipeline.learners.methods.log_link import is_amount

# `gam` holds its basis in memory.
_MOST_CELLS = 1_000_000
# Up to this many columns, `gam` has the product of each pair.
_FEW_COLUMNS = 10
# Beyond this many, `glm` and `mars` would take most of the time, and the lasso predicts better.
_WIDE = 300
_MOST_ARMS, _LEAST_ROWS_AN_ARM = 4, 30


def default_library(loss: Loss, columns: int, received: Design | None = None) -> Library:
    """Flexible learners join as the rows and events come to support them.

    `received` has the columns of the treatment, if that is among the inputs.
    """
    information = loss.information()
    library = [Member("mean")]
    if isinstance(loss, RieszLoss):
        library.append(Member("splines"))
        if loss.is_non_negative():
            library.append(Member("loglinear"))
    else:
        if 2 * columns <= min(information, 2 * _WIDE) or (information >= 5 and columns <= 3):
            library.append(Member("glm"))
        if isinstance(loss, SquaredError):
            library += _flexible(loss, columns, received) if information >= 50 else [_lasso(products=False)]
        elif information >= 50:
            library.append(Member("mars"))
    if information >= 200:
        library.append(Member("gbm"))
    return tuple(library)


def _flexible(loss: SquaredError, columns: int, received: Design | None) -> list[Member]:
    """The members that find curves and interactions in a mean."""
    lasso, mars = _lasso(products=columns <= 16), Member("mars")
    if columns > _WIDE:
        return [lasso]
    if columns > MOST_CURVED_COLUMNS or columns * len(loss.y) > _MOST_CELLS:
        return [lasso, mars]
    is_apart = not loss.binomial and received is not None and _has_large_arms(received)
    slopes: dict[str, object] = {"knots": 0} | ({IN_EACH_ARM: True} if is_apart else {})
    multiplying = [Member("gam", slopes | {"link": "log"})] if is_amount(loss) else []
    if columns > _FEW_COLUMNS:
        # An effect that varies a little with each of many covariates is lost among the other `gam`'s curves.
        apart = [Member("gam", slopes)] if is_apart else []
        return [lasso, Member("gam"), mars, *apart, *multiplying]
    # This `gam` has the lasso's products too. Beside it, `mars` earns its time only where noise is low.
    gam = Member("gam", {"interactions": True})
    return [gam] if loss.binomial else [gam, mars, *multiplying]


def _lasso(*, products: bool) -> Member:
    return Member("glmnet", {"interactions": products})


def _has_large_arms(received: Design) -> bool:
    """Whether the treatment splits the rows into a few arms, each large enough for a fit of its own."""
    sizes = np.bincount(arm_of_row(received))
    return 2 <= len(sizes) <= _MOST_ARMS and bool(sizes.min() >= _LEAST_ROWS_AN_ARM)
