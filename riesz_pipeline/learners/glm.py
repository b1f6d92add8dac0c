"""`GLM`, as a scikit-learn estimator."""

from riesz_pipeline.learners.models.glm import LinearModel
from riesz_pipeline.learners.native import NativeRegressor


class GLM(LinearModel, NativeRegressor):
    """Linear or logistic regression with weights, offsets and fractional responses.

    A column that earlier ones explain gets the coefficient zero. Under separation the coefficients
    stay finite.

    Parameters
    ----------
    family : {"auto", "gaussian", "binomial"}, default="auto"
        "auto" is binomial when the response is all 0 or 1.
    ridge : float, default=0.0
        Adds this much times half the sum of the squared standardised slopes to the mean loss.

    Attributes
    ----------
    intercept_ : float
        The intercept, on the scale of the link.
    coef_ : ndarray of shape (n_features,)
        The slopes, in the units of the columns.
    logistic_ : bool
        Whether the fit used the logit link.

    Examples
    --------
    >>> from riesz_pipeline.learners import GLM
    >>> X = [[0], [0], [0], [0], [1], [1], [1], [1]]
    >>> model = GLM().fit(X, [0, 0, 0, 1, 0, 1, 1, 1])
    >>> model.predict([[0], [1]]).round(2)
    array([0.25, 0.75])
    """
