"""Whether a contrast means anything on the scale of its parts."""

import numpy as np

from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands.estimand import Fields, Setting
from riesz_pipeline.notes import warn
from riesz_pipeline.study import estimands as declared
from riesz_pipeline.study.model import Study

_PROBABILITIES = ("mean", "shift_curve", "quantile", "average_quantile")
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
    outcome, kinds = setting.timeline.outcome, [setting.study.estimands[part].kind for part in spec.of]
    if all(kind in _UNKNOWN for kind in kinds):
        return
    levels = setting.data.levels(outcome) or ()
    coded = len(levels) == 2 and 0 not in levels
    recode = f" It is coded {listed(levels)}: recode it as 0 and 1." if len(levels) == 2 else ""
    if spec.kind == "ratio":
        if coded and any(kind in _PROBABILITIES for kind in kinds):
            warn("outcome_coding", name=outcome, levels=listed(levels))
        return
    for part, kind in zip(spec.of, kinds, strict=True):
        if kind not in _PROBABILITIES + _UNKNOWN:
            raise Refusal(f"an odds ratio needs two probabilities, and '{part}' is of kind {kind}.")
    if np.nanmin(setting.data[outcome]) < 0 or np.nanmax(setting.data[outcome]) > 1:
        raise Refusal(f"an odds ratio needs an outcome between 0 and 1, and '{outcome}' is not.{recode}")
