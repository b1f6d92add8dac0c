"""A study's learners as values, the method that each name means under each loss, and the defaults."""

import inspect
from dataclasses import field
from importlib import import_module
from typing import Any

from pydantic import ValidationError

from riesz_pipeline.dataset.formulas import Aliases, Expression
from riesz_pipeline.errors import Refusal, did_you_mean, listed
from riesz_pipeline.learners.identity import identity
from riesz_pipeline.learners.losses import Loss, Pinball, RieszLoss
from riesz_pipeline.learners.method import Cells, Intercept, Method
from riesz_pipeline.learners.methods.additive import Additive
from riesz_pipeline.learners.methods.boosting import Boosting
from riesz_pipeline.learners.methods.external import Forest, Wrapped
from riesz_pipeline.learners.methods.hal import HighlyAdaptiveLasso
from riesz_pipeline.learners.methods.in_each_arm import InEachArm
from riesz_pipeline.learners.methods.inspection import classifies, require_supervised
from riesz_pipeline.learners.methods.quantile import LinearQuantile, LocationScale
from riesz_pipeline.learners.methods.regressions import ElasticNet, Hinges, MainTerms
from riesz_pipeline.learners.methods.riesz import LinearRiesz, LogLinear, OnSupport, Splines
from riesz_pipeline.study.learners import Learner
from riesz_pipeline.values import VOLATILE, Value, digest_of

_ANY_LOSS: dict[str, type[Method]] = {"mean": Intercept, "cells": Cells, "gbm": Boosting}
_REGRESSIONS: dict[str, type[Method]] = _ANY_LOSS | {
    "glm": MainTerms,
    "glmnet": ElasticNet,
    "gam": Additive,
    "hal": HighlyAdaptiveLasso,
    "mars": Hinges,
    "forest": Forest,
}
_RIESZ: dict[str, type[Method]] = _ANY_LOSS | {"glm": LinearRiesz, "splines": Splines, "loglinear": LogLinear}
# The option that any regression takes.
IN_EACH_ARM = "in_each_arm"


class Member(Value):
    """One learner of a library. Two that are equal give the same fits, which can then be shared."""

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    # Inputs that this learner gets besides the columns.
    features: tuple[Expression, ...] = ()
    # For a user's estimator: what stands for it in the digest, and the object itself.
    identity: Any = None
    estimator: Any = field(default=None, compare=False)
    # Whether it predicts for rows that it has not seen, as it does unless the study has one fold.
    held_out: bool = True

    @property
    def uses_scipy(self) -> bool:
        """Whether it is scikit-learn's or the user's own. Ours need only NumPy and the kernels."""
        return self.estimator is not None or self.name == "forest"

    @property
    def title(self) -> str:
        """Its name in the results, with the options that make it another model."""
        return (
            self.name
            + ", log link" * (self.options.get("link") == "log")
            + ", in each arm" * (self.options.get(IN_EACH_ARM) is True)
        )

    def method(self, loss: type[Loss]) -> Method:
        """How this learner minimises a kind of loss. It is refused if it can't, or has a wrong option."""
        if loss is RieszLoss:
            return self._riesz_method()
        regression = self._regression_method()
        if loss is not Pinball or type(regression) in _ANY_LOSS.values():
            return regression
        return (
            LinearQuantile()
            if isinstance(regression, MainTerms) and not regression.ridge and regression.link != "log"
            else LocationScale(inner=regression)
        )

    def _riesz_method(self) -> Method:
        if self.estimator is not None or self.name not in _RIESZ:
            raise Refusal(
                f"learners: {self.name} can't minimise the Riesz loss. These can: {listed(_RIESZ)}."
            )
        method = self._configured(_RIESZ[self.name])
        # `cells` finds the support by itself. Any other would spread one subgroup's weight over all.
        return method if self.name == "cells" else OnSupport(inner=method)

    def _regression_method(self) -> Method:
        if IN_EACH_ARM in self.options:
            apart = self.options[IN_EACH_ARM]
            if not isinstance(apart, bool):
                raise Refusal(f"learners: {self.name}'s option {IN_EACH_ARM} must be true or false.")
            inner = self.but(options=_without_arms(self.options))._regression_method()
            return InEachArm(inner=inner) if apart else inner
        if self.estimator is not None:
            self._require_the_same_code()
            return Wrapped(estimator=self.estimator)
        if self.name not in _REGRESSIONS:
            raise Refusal(
                f"learners: {self.name} serves only Riesz regression, as in `representers: direct`."
            )
        method = self._configured(_REGRESSIONS[self.name])
        if isinstance(method, MainTerms) and "shrink_rare" not in self.options:
            # On its own rows a separated fit does no harm, and it is what other software gives.
            return method.model_copy(update={"shrink_rare": self.held_out})
        return method

    def _require_the_same_code(self) -> None:
        """On a Dask worker the estimator has that machine's code, and the key names the driver's."""
        is_keyed = self.identity is not None and not self.digest.startswith(VOLATILE)
        if is_keyed and digest_of(identity(self.estimator)) != digest_of(self.identity):
            raise OSError(f"the learner {self.name} has other code here than where the run was started")

    def _configured(self, method: type[Method]) -> Method:
        try:
            return method(**self.options)
        except ValidationError as error:
            first = error.errors()[0]
            option, known = str(first["loc"][0]), method.model_fields
            if option in known:
                raise Refusal(f"learners: {self.name}'s option {option}: {first['msg']}.") from None
            all_options = f" Its options are: {listed(known) or 'none'}."
            hint = did_you_mean(option, [*known, "features", IN_EACH_ARM]) or all_options
            raise Refusal(f"learners: {self.name} has no option '{option}'.{hint}") from None


Library = tuple[Member, ...]


def member(learner: Learner, aliases: Aliases = (), *, held_out: bool = True) -> Member:
    """The member that an entry of the study's `learners` describes, with any import path imported."""
    options = learner.model_extra or {}
    features = tuple(Expression(text, aliases) for text in learner.features)
    if learner.estimator is None and learner.name in _REGRESSIONS | _RIESZ:
        return Member(learner.name, options, features, held_out=held_out)
    own = _without_arms(options)
    if learner.estimator is not None and own:
        raise Refusal(f"learners: set {listed(own)} on the {learner.name} object itself.")
    estimator = _imported(learner.name, own) if learner.estimator is None else learner.estimator
    require_supervised(estimator, learner.name)
    ours = {key: value for key, value in options.items() if key not in own}
    return Member(type(estimator).__name__, ours, features, identity(estimator), estimator)


def _without_arms(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key != IN_EACH_ARM}


def for_any_response(library: Library) -> Library:
    """The library, or the default one if it holds a classifier, which can fit nothing but a probability."""
    return () if any(m.estimator is not None and classifies(m.estimator) for m in library) else library


def for_riesz_loss(library: Library) -> Library:
    """The library, or the default one if any of its learners can't minimise the Riesz loss."""
    return library if all(m.estimator is None and m.name in _RIESZ for m in library) else ()


def _imported(path: str, options: dict[str, Any]) -> Any:
    """An instance of the class at `package.module.Class` or `package.module:Class`."""
    module, _, name = path.replace(":", ".").rpartition(".")
    if not module:
        known = _REGRESSIONS | _RIESZ
        raise Refusal(
            f"learners: there is no learner '{path}'.{did_you_mean(path, known)} Use {listed(known)}, or "
            "an import path."
        )
    try:
        kind = getattr(import_module(module), name)
        if not (inspect.isclass(kind) and hasattr(kind, "fit")):
            raise TypeError("it is not an estimator class")
        return kind(**options)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise Refusal(f"learners: can't make a learner from '{path}': {error}.") from None
