"""What long data leaves open: whether the treatment is given once, and whether earlier outcomes count."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import guess
from riesz_pipeline.study.inputs import Long
from riesz_pipeline.study.timeline import LongLayout, Names, wide_name

# Outcomes that differ from the last less than this share as often as by chance may be copies with slips.
_NEARLY_COPIES = 0.05


def layout(long: Long, roles: dict[str, Names], wide: Dataset, periods: int, key: str = "long") -> LongLayout:
    """Follows the keys of the study's section `key`, and infers and notes what they leave out."""
    if long.treatment is None:
        treated_once = _nobody_switches(wide, roles["treatment"], periods, key)
    else:
        treated_once = long.treatment == "baseline"
    if long.outcome == "event" or long.earlier_outcomes == "ignore":
        interim: tuple[int, ...] = ()
    elif long.earlier_outcomes == "history":
        interim = tuple(range(1, periods))
    else:
        interim = _informative_periods(wide, roles["outcome"][0], periods)
    return LongLayout(periods, treated_once, interim)


def _nobody_switches(wide: Dataset, treatments: Names, periods: int, key: str) -> bool:
    for name in treatments:
        first = wide[wide_name(name, 1)]
        for t in range(2, periods + 1):
            now = wide[wide_name(name, t)]
            # Someone without a first treatment has that problem, and has not switched.
            if ((now != first) & ~np.isnan(now) & ~np.isnan(first)).any():
                return False
    if treatments and periods > 1:
        guess(
            f"Nobody's {listed(treatments)} ever changes, so it is one treatment, given at baseline "
            f"({key}.treatment).",
        )
    return True


def _informative_periods(wide: Dataset, outcome: str, periods: int) -> tuple[int, ...]:
    """The earlier periods whose outcomes are neither blank nor copies of the last."""
    last = wide[wide_name(outcome, periods)]
    informative, copies, doubtful = [], [], []
    for t in range(1, periods):
        earlier = wide[wide_name(outcome, t)]
        both = ~np.isnan(earlier) & ~np.isnan(last)
        if not both.any():
            continue
        differing = _differing(earlier[both], last[both])
        if differing == 0:
            copies.append(t)
            continue
        informative.append(t)
        if differing < _NEARLY_COPIES * _differing_by_chance(earlier[both], last[both]):
            doubtful.append((t, differing))
    # An outcome that seldom changes nears its last value in time. Copies are near it from the start.
    if doubtful and doubtful[0][0] == informative[0]:
        t, differing = doubtful[0]
        raise Refusal(
            f"long: in period {t}, '{outcome}' equals its last value for all but {differing:.1%} of "
            "people. If it is a copy of the final outcome, set long.earlier_outcomes to ignore. If it "
            "was measured then, set it to history."
        )
    for found, meaning in ((informative, "is part of the history"), (copies, "is a copy of the last")):
        if found:
            guess(f"'{outcome}' in period {listed(found)} {meaning} (long.earlier_outcomes).")
    return tuple(informative)


def _differing(earlier: Array, last: Array) -> float:
    """The share of the earlier values that are not the last, as it is or with fewer decimals."""
    slack = 1e-6 * last.std()
    copies = (last, *(last.round(decimals) for decimals in range(7)))
    return min(float(np.mean(np.abs(earlier - copy) > slack)) for copy in copies)


def _differing_by_chance(a: Array, b: Array) -> float:
    """P(a ≠ b) if the two were independent."""
    values, codes = np.unique(np.concatenate([a, b]), return_inverse=True)
    shares = [np.bincount(half, minlength=len(values)) / len(half) for half in np.split(codes, 2)]
    return float(1 - shares[0] @ shares[1])
