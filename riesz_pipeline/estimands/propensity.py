"""Each level's known chance in each period, from the study's `propensity` or its `randomisation`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from riesz_pipeline.cohort.allocation import share_column, share_columns
from riesz_pipeline.dataset.formulas import ONE, Constant, Expression, Formula, column, formula
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.notes import guess
from riesz_pipeline.study.model import Study

# A third may be written as 0.33.
_ROUNDING = 0.005
# With this many units in each arm for each covariate, fitting a trial's propensity costs under 2% in error.
_UNITS_A_COVARIATE = 25


def known_propensities(setting: Setting, period: int) -> tuple[tuple[float, Formula], ...]:
    """Each level's code with its probability, where the study gives them."""
    known, timeline, data = _stated(setting, period), setting.timeline, setting.data
    if period == 1 and (designed := _from_the_design(setting, is_stated=known is not None)):
        return designed
    if known is None:
        return ()
    (name,), aliases = timeline[period].treatment, timeline.aliases(period)
    if isinstance(known, dict):
        return tuple((data.code(name, level), formula(p, (), ONE, aliases)) for level, p in known.items())
    return (0.0, Expression(f"1 - ({known})", aliases)), (1.0, formula(known, (), ONE, aliases))


def _from_the_design(setting: Setting, *, is_stated: bool) -> tuple[tuple[float, Formula], ...]:
    """Blocks give the arms their planned shares: each stratum's own if those differ, or else the trial's."""
    study, timeline, data = setting.study, setting.timeline, setting.data
    if study.randomisation is None or len(timeline[1].treatment) != 1:
        return ()
    (name,) = timeline[1].treatment
    codes = data.levels(name) or ()
    if share_columns(timeline):
        return tuple((code, column(share_column(name, data.kind(name).level(code)))) for code in codes)
    if (
        is_stated
        or study.folds == 1
        or study.trim
        or study.pool
        or study.two_phase
        or study.representers == "direct"
    ):
        return ()
    # A held-out fit of the propensity is noise, which a large trial doesn't notice and a small one does.
    arms = [data[name] == code for code in codes]
    if min(map(np.count_nonzero, arms)) >= _UNITS_A_COVARIATE * len(timeline.history(1)):
        return ()
    guess("The trial is small, so its propensity is each arm's share, and is not fitted (propensity).")
    shares = (float(np.average(arm, weights=data.weights)) for arm in arms)
    return tuple((code, Constant(share)) for code, share in zip(codes, shares, strict=True))


def with_arms_named(setting: Setting) -> Study:
    """The study with a `propensity` that means the same without its estimands."""
    if setting.study.propensity is None:
        return setting.study
    stated = tuple(_stated(setting, t) for t in setting.timeline.numbers if setting.timeline[t].treatment)
    return setting.study.model_copy(update={"propensity": stated})


def _stated(setting: Setting, period: int) -> Any:
    """A map from levels to their chances, or the chance of 1 where the treatment is 0 or 1, or None."""
    known, timeline, data = setting.study.propensity, setting.timeline, setting.data
    if isinstance(known, tuple):
        treated = sum(bool(p.treatment) for p in timeline.periods)
        if len(known) != treated:
            raise Refusal(f"propensity lists {len(known)} periods, and the study treats in {treated}.")
        known = known[period - 1]
    if known is None:
        return None
    name, *others = timeline[period].treatment
    kind, codes = data.kind(name), data.levels(name)
    if others or codes is None:
        raise Refusal("propensity needs one discrete treatment a period.")
    if isinstance(known, dict) or (set(codes) <= {0, 1} and (kind.letters or not kind.text)):
        return known
    if len(codes) == 2 and known == 0.5:
        return dict.fromkeys(map(kind.level, codes), 0.5)
    if len(codes) > 2 and not isinstance(known, str) and abs(known - 1 / len(codes)) < _ROUNDING:
        guess(f"Each of the {len(codes)} arms of '{name}' has the same chance (propensity).")
        return dict.fromkeys(map(kind.level, codes), 1 / len(codes))
    called_treated = set(_called_treated(setting, name, period)) if len(codes) == 2 else set()
    # Between the numbers 1 and 2, the chance could as well be that of level 1.
    if len(called_treated) != 1 or (not kind.text and 1 in set(codes) - called_treated):
        raise Refusal(f"propensity: '{name}' is not 0 or 1, so map each level to its probability.")
    (arm,) = called_treated
    guess(f"The known propensity is that of the treated arm, {name} = {kind.level(arm)} (propensity).")
    return {kind.level(code): known if code == arm else f"1 - ({known})" for code in codes}


def _called_treated(setting: Setting, name: str, period: int) -> Iterator[float]:
    """Of a treatment's two levels, the one that each estimand or its policy takes for the treated arm."""
    kind, codes = setting.data.kind(name), setting.data.levels(name) or ()
    for estimand in setting.study.estimands.values():
        for part in (estimand, getattr(estimand, "policy", None)):
            for key in ("treated", "reference"):
                level = getattr(part, key, None)
                if isinstance(level, tuple):
                    level = level[min(period, len(level)) - 1]
                if isinstance(level, str | int | float) and (code := kind.code(level)) in codes:
                    yield from (own for own in codes if (own == code) == (key == "treated"))
