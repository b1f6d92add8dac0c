"""A period as steps: at each, something new is known, and some units may be censored before the next.

Most periods are one step, from the treatment to the outcome. Mediators add one for each block. So does each
further point at which units leave: on entry, for want of a covariate, inside a block, or after a competing
event. Leaving a policy in a period's first half adds one too.
"""

from typing import NamedTuple

from riesz_pipeline.dataset.formulas import Formula
from riesz_pipeline.estimands.chain import Adherent, Factor, Names, Uncensored
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.study.timeline import measured_early


class PeriodStep(NamedTuple):
    """`domain` reaches the step knowing `learned`, and `rows` stays to show what comes `next`."""

    learned: Names
    domain: Formula
    rows: Formula
    # `treatment`, `post_treatment`, `mediators`, `competing`, `adherence` or `outcome`.
    next: str
    # Whether those who don't stay leave the policy, and not the study.
    leaves_policy: bool = False

    @property
    def before_treatment(self) -> bool:
        """Whether units leave here on entering the period, before its covariates and treatment are seen."""
        return self.next == "treatment"


def steps(setting: Setting, t: int) -> list[PeriodStep]:
    """Period t's steps, in time order."""
    timeline, period = setting.timeline, setting.timeline[t]
    learned = timeline[t - 1].interim_outcome if t > 1 else ()
    domain, followed = setting.at_risk(t), setting.followed(t)
    made = []

    recorded = setting.risk_set("recorded", t, domain)
    if setting.anyone_leaves(domain, recorded):
        made.append(PeriodStep(learned, domain, recorded, "treatment"))
        learned, domain = (), recorded

    learned += period.time_varying + period.treatment
    for role, block in period.mediating():
        for names, measured in _batches(setting, t, role, block):
            # Equal sets get one name, so that the fits on them are shared.
            if not setting.anyone_leaves(measured, followed):
                rows = followed
            elif not setting.anyone_leaves(domain, measured):
                rows = domain
            else:
                rows = measured
            made.append(PeriodStep(learned, domain, rows, role))
            learned, domain = names, rows

    adherent = setting.risk_set("adherent", t, followed)
    if setting.anyone_leaves(followed, adherent):
        midway = timeline.read_midway(t)
        return [
            *made,
            PeriodStep(learned, domain, followed, "adherence"),
            PeriodStep(midway, followed, adherent, "outcome", leaves_policy=True),
        ]

    spared, seen = setting.risk_set("spared", t), setting.risk_set("seen", t)
    if setting.anyone_leaves(spared, seen):
        return [
            *made,
            PeriodStep(learned, domain, followed, "competing"),
            PeriodStep((), spared, seen, "outcome"),
        ]
    return [*made, PeriodStep(learned, domain, followed, "outcome")]


def _batches(setting: Setting, t: int, role: str, block: Names) -> list[tuple[Names, Formula]]:
    """A block's columns with the units that have them. It is cut wherever units leave inside it."""
    with_whole_block = setting.risk_set(role, t)
    # The sets are nested, so their sizes tell them apart and put them in order.
    by_size: dict[int, tuple[Names, Formula]] = {}
    for name in block:
        measured = setting.risk_set(measured_early(name), t, with_whole_block)
        size = int(measured.holds(setting.data).sum())
        names, measured = by_size.get(size, ((), measured))
        by_size[size] = (*names, name), measured
    return [by_size[size] for size in sorted(by_size, reverse=True)]


def censoring(setting: Setting, step: PeriodStep, given: Names, period: int) -> tuple[Factor, ...]:
    """The factor C / P(C = 1 | given) for staying through the step, unless everyone does."""
    if not setting.anyone_leaves(step.domain, step.rows):
        return ()
    if step.leaves_policy:
        return (Adherent(step.rows, given, step.domain, period, setting.timeline[period].treatment),)
    return (Uncensored(step.rows, given, step.domain, period),)
