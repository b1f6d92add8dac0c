"""Whether a contrast means anything on the scale of its parts."""

import numpy as np

from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.estimands.estimand import Fields, Setting
from riesz_pipeline.notes import warn
from riesz_pipeline.study import estimands as declared
from riesz_pipeline.study.model import Study

_PROBABILITIES = ("mean", "shift_curve", "odds_curve", "dose_response", "quantile", "average_quantile")
# These may be anything. Inference checks that their estimates lie between 0 and 1.
_UNKNOWN = ("custom", "function")


def contrast_labels(study: Study, name: str) -> Fields:
    """The `measure` of a difference or ratio of restricted means, which could be taken for one of risks."""
    spec = study.estimands[name]
    if not isinstance(spec, declared.Contrast):
        return {}
    of_restricted_means = all(study.estimands[part].kind == "restricted_mean" for part in spec.of)
    return {"measure": f"restricted mean {spec.kind}"} if of_restricted_means else {}


def check_scale(setting: Setting, spec: declared.Combination) -> None:
    """Refuses the odds of what is no probability, and warns of a ratio of codes such as 1 and 2."""
    if not isinstance(spec, declared.Contrast) or spec.kind == "difference":
        return
    kinds = [setting.study.estimands[part].kind for part in spec.of]
    for part, kind in zip(spec.of, kinds, strict=True):
        if spec.kind == "odds_ratio" and kind not in _PROBABILITIES + _UNKNOWN:
            raise Refusal(f"an odds ratio needs two probabilities, and '{part}' is of kind {kind}.")
    if any(kind in _PROBABILITIES for kind in kinds):
        check_outcome_scale(setting, spec.kind)


def check_outcome_scale(setting: Setting, contrast: str) -> None:
    """The same, for a contrast of two means of the outcome."""
    outcome = setting.timeline.outcome
    levels = setting.data.levels(outcome) or ()
    if contrast == "ratio" and len(levels) == 2 and 0 not in levels:
        warn("outcome_coding", name=outcome, levels=listed(levels))
    if contrast == "odds_ratio" and not is_probability(setting):
        text = f"an odds ratio needs an outcome between 0 and 1, and '{outcome}' is not."
        raise Refusal(Problem(f"{text} Recode it as 0 and 1.", listed(levels)) if len(levels) == 2 else text)


def is_probability(setting: Setting) -> bool:
    """Whether the outcome lies between 0 and 1."""
    outcome = setting.data[setting.timeline.outcome]
    return bool(np.nanmin(outcome) >= 0 and np.nanmax(outcome) <= 1)
