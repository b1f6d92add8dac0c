"""What kind of estimator a user gave, and how it takes weights. Not all have scikit-learn's tags."""

import inspect
from typing import Any

from riesz_pipeline.deferred import imported
from riesz_pipeline.errors import Refusal


def _last_step(estimator: Any) -> Any:
    """The estimator that ends a pipeline. Any other is its own last step."""
    steps = getattr(estimator, "steps", None)
    if isinstance(steps, list) and steps:
        _, last = steps[-1]
        return _last_step(last)
    return estimator


def declared_kind(estimator: Any) -> str | None:
    """The estimator's own word, such as "classifier" or "regressor". None if it doesn't say."""
    try:
        tagged = imported("sklearn.utils").get_tags(estimator).estimator_type
    except AttributeError:
        tagged = None
    # Estimators written before scikit-learn 1.6 have this attribute in place of tags.
    return tagged or getattr(_last_step(estimator), "_estimator_type", None)


def classifies(estimator: Any) -> bool:
    """Whether `predict` gives labels, so that the mean of a response has to come from `predict_proba`.

    An estimator that declares no kind is a classifier if it has `predict_proba`, or has learned `classes_`.
    Pipelines and searches show both of those for the estimator inside.
    """
    kind = declared_kind(estimator)
    if kind is not None:
        return kind == "classifier"
    return hasattr(estimator, "predict_proba") or hasattr(estimator, "classes_")


def require_supervised(estimator: Any, name: str) -> None:
    """Refuses anything but an instance of a regressor or a classifier."""
    # A stacking ensemble hides `predict` until it is fitted, but its class shows it.
    owners = (estimator, type(_last_step(estimator)))
    predicts = any(hasattr(owner, "predict") or hasattr(owner, "predict_proba") for owner in owners)
    fits = hasattr(estimator, "fit") and hasattr(estimator, "get_params")
    if inspect.isclass(estimator) or not (fits and predicts):
        raise Refusal(f"learners: {name} is not an instance of a scikit-learn estimator.")
    if declared_kind(estimator) in ("clusterer", "density_estimator", "outlier_detector"):
        raise Refusal(f"learners: {name} ignores the response. Use a regressor or a classifier.")


def weight_keyword(estimator: Any, name: str) -> str:
    """The keyword of `fit` that brings the rows' weights to whatever learns from them, or a refusal."""
    steps = getattr(estimator, "steps", None)
    if steps:
        label, last = steps[-1]
        return f"{label}__{weight_keyword(last, name)}"
    members = _ensemble_members(estimator)
    if members:
        for member in members:
            _require_plain_weights(member, name)
        return "sample_weight"
    has_fit_parameter = imported("sklearn.utils.validation").has_fit_parameter
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    # A search hands its keywords on to the estimator inside, and so does a transformer of the response.
    inner = getattr(estimator, "estimator", getattr(estimator, "regressor", None))
    if inner is None and isinstance(estimator, imported("sklearn.compose").TransformedTargetRegressor):
        # Its default is least squares.
        return "sample_weight"
    passes_on = has_fit_parameter(estimator, "params") or has_fit_parameter(estimator, "fit_params")
    if inner is not None and passes_on:
        return weight_keyword(inner, name)
    raise Refusal(f"{name} takes no sample_weight, and this fit is weighted. Choose a learner that does.")


def _ensemble_members(estimator: Any) -> list[Any]:
    """The estimators of a voting or stacking ensemble, with the one that combines them."""
    if not hasattr(type(estimator), "named_estimators"):
        return []
    members = [*estimator.named_estimators.values(), getattr(estimator, "final_estimator", None)]
    return [member for member in members if member is not None and member != "drop"]


def _require_plain_weights(member: Any, ensemble: str) -> None:
    """An ensemble offers each member the keyword `sample_weight` and no other."""
    name = f"{type(member).__name__} inside {ensemble}"
    if weight_keyword(member, name) != "sample_weight":
        raise Refusal(
            f"{name} takes no sample_weight, and this fit is weighted. Put the ensemble at the end of the "
            "pipeline, or list its members as learners, which stacks them."
        )
