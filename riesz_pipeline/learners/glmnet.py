"""`GLMNet`, as a scikit-learn estimator."""

from riesz_pipeline.learners.models.glmnet import NetModel
from riesz_pipeline.learners.native import NativeRegressor


class GLMNet(NetModel, NativeRegressor):
    """Elastic-net linear or logistic regression on standardised columns, as R's glmnet defines it.

    It minimises half the mean deviance plus ``penalty * (l1_ratio * |β|₁ + (1 - l1_ratio) * |β|² / 2)``.

    Parameters
    ----------
    family : {"auto", "gaussian", "binomial"}, default="auto"
        "auto" is binomial when the response is all 0 or 1.
    penalty : float, default=None
        glmnet's λ. If None, the one on the path that has the least cross-validated deviance.
    l1_ratio : float, default=1.0
        From 0, which is ridge regression, to 1, which is the lasso.
    interactions : bool, default=False
        Whether to add the products and squares of the centred columns.
    n_penalties : int, default=24
        The length of the path, which falls geometrically from the penalty that removes every slope.
    cv : int, default=5
        The number of folds that choose the penalty.
    tol : float, default=1e-7
        Coordinate descent stops at changes in the loss of this size, relative to the first loss.
    random_state : int, default=0
        The seed of the folds. None is the same as 0.

    Attributes
    ----------
    intercept_ : float
        The intercept, on the scale of the link.
    coef_ : ndarray
        The slopes of the columns, and then of any products.
    penalty_ : float
        The penalty that was used.
    logistic_ : bool
        Whether the fit used the logit link.

    Examples
    --------
    >>> import numpy as np
    >>> from riesz_pipeline.learners import GLMNet
    >>> X = np.random.default_rng(0).normal(size=(200, 10))
    >>> model = GLMNet(penalty=0.1).fit(X, 2 * X[:, 3] - X[:, 7])
    >>> np.flatnonzero(model.coef_)
    array([3, 7])
    """
