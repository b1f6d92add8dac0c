"""`MARS`, as a scikit-learn estimator."""

from riesz_pipeline.learners.models.mars import HingeModel
from riesz_pipeline.learners.native import NativeRegressor


class MARS(HingeModel, NativeRegressor):
    """Hinge functions and their products, grown by least squares and pruned by generalised cross-validation.

    With the binomial family the kept terms are refitted by logistic regression.

    Parameters
    ----------
    family : {"auto", "gaussian", "binomial"}, default="auto"
        "auto" is binomial when the response is all 0 or 1.
    degree : int, default=2
        The most columns in a product.
    max_terms : int, default=None
        The most terms before pruning, with the intercept. If None, one more than twice the number of
        columns, but from 21 to 101.
    penalty : float, default=3.0
        The degrees of freedom that pruning charges for a knot.
    threshold : float, default=5e-4
        Growth stops when a step explains less than this share of the variance.

    Attributes
    ----------
    terms_ : list of list of tuple
        Each term's factors, as (column, knot, direction). A factor is
        ``max(0, direction * (x - knot))``, or the straight line ``x - knot`` if the direction is 0.
    intercept_ : float
        The intercept, on the scale of the link.
    coef_ : ndarray of shape (n_terms,)
        The coefficients of the terms.
    logistic_ : bool
        Whether the fit used the logit link.

    Examples
    --------
    >>> import numpy as np
    >>> from riesz_pipeline.learners import MARS
    >>> X = np.linspace(-2, 2, 401).reshape(-1, 1)
    >>> model = MARS().fit(X, np.abs(X[:, 0]))
    >>> model.predict([[-1.5], [1.0]]).round(1)
    array([1.5, 1. ])
    """
