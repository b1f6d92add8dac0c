"""`adjust`: the covariates that each kind of fit does without."""

from typing import Literal

from riesz_pipeline.errors import Refusal, did_you_mean
from riesz_pipeline.estimands.chain import Adherent, ArmOdds, Factor, Names, PolicyRatio, Uncensored, Window
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.study.references import columns_read

Fit = Literal["outcome", "treatment", "censoring"]


def check_adjustment(setting: Setting) -> None:
    """Refuses a name that is no covariate."""
    timeline = setting.timeline
    for fit, names in setting.study.adjust or ():
        for name in names or ():
            if not timeline.covariates((name,)):
                hint = did_you_mean(name, timeline.covariates()) or " List it under columns.baseline too."
                raise Refusal(f"adjust.{fit}: '{name}' is not a covariate of the study.{hint}")


class Adjustment:
    """Every fit keeps the treatments, the mediators, and the columns that a policy or `by` reads."""

    def __init__(self, setting: Setting) -> None:
        timeline = setting.timeline
        self.unseen: dict[str, set[str]] = {}
        for fit, names in setting.study.adjust or ():
            if names is not None:
                kept = timeline.covariates((*names, *columns_read(setting.study)))
                self.unseen[fit] = set(timeline.covariates()) - set(kept)

    def given(self, fit: Fit, names: Names) -> Names:
        """The columns among `names` that the fit sees."""
        return tuple(name for name in names if name not in self.unseen[fit]) if fit in self.unseen else names

    def factor(self, factor: Factor) -> Factor:
        """The factor, on the columns that its fit sees."""
        if self.unseen and isinstance(factor, PolicyRatio | Window):
            return factor.but(history=self.given("treatment", factor.history))
        if self.unseen and isinstance(factor, Uncensored | ArmOdds):
            fit: Fit = "treatment" if isinstance(factor, Adherent | ArmOdds) else "censoring"
            return factor.but(given=self.given(fit, factor.given))
        return factor
