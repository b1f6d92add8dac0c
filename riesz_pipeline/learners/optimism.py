"""How far a regression's residuals on its own training rows understate its errors on new ones."""

import numpy as np

from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.library import Library
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.method import InnerFolds
from riesz_pipeline.learners.stack import Stack, fit_stack
from riesz_pipeline.notes import collecting

# Below this, the interval would widen by under 2.5%, and is left as it is.
_NOTABLE = 1.05
# A fit that leaves almost no residual says nothing of its error, and a ratio to that would be noise.
_MOST = 100.0
# A single flexible learner is cross-validated for this alone, on up to this many rows.
_MOST_ROWS = 5000


def optimism(stack: Stack, library: Library, encoder: Encoder, design: Design, inner: InnerFolds) -> float:
    """The mean squared error on new rows, over that on the training rows, for the covariates' part of a fit.

    The arms' own means are left out, since the interval allows for those by their leverage.
    """
    loss, names = inner.loss, [entry["learner"] for entry in stack.report]
    if not isinstance(loss, SquaredError) or loss.offset is not None or names in (["constant"], ["mean"]):
        return 1.0
    rows, arms = len(design), 1 + len(encoder.treatment_columns)
    if names == ["glm"]:
        # Least squares with p covariates takes p degrees of freedom from the residuals, and adds about as
        # much to the variance of its predictions.
        ratio = _ratio(rows - arms, rows - 1 - len(design.columns)) ** 2
    elif names == ["cells"]:
        # The weights of a saturated analysis show the second part themselves.
        ratio = _ratio(rows - arms, rows - len(np.unique(stack(design)))) if rows <= _MOST_ROWS else 1.0
    else:
        held_out = stack.held_out
        if held_out is None and rows <= _MOST_ROWS:
            with collecting():  # This fit is not the one that is used.
                held_out = fit_stack(
                    library, encoder, design, loss, inner.groups, inner.seed, validate=True
                ).held_out
        if held_out is None:
            return 1.0
        ratio = _ratio(loss.of(held_out), loss.of(stack(design))) * (rows - arms) / (rows + arms)
    return ratio if ratio > _NOTABLE else 1.0


def _ratio(above: float, below: float) -> float:
    return min(above / below, _MOST) if below > 0 else _MOST
