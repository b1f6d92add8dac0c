"""Runs checks on one generated study. It passes each, fails some, or is refused by name."""

import traceback
from collections.abc import Callable, Iterable, Sequence

from flows.simulation.generator.case import Case
from flows.simulation.generator.counts import counts
from flows.simulation.generator.invariance import invariance
from flows.simulation.generator.pairs import names_a_feature, refusal_when_large
from flows.simulation.generator.same_numbers import fast_paths, runners
from flows.simulation.generator.sampling_checks import bias, calibration
from riesz_pipeline import Refusal, estimate

# Each gives a sentence for each thing that it finds wrong.
Check = Callable[[Case], Iterable[str]]
CHECKS: dict[str, Check] = {
    each.__name__: each for each in (bias, invariance, fast_paths, counts, calibration, runners)
}
# The checks that a wrong variance can fail.
OF_VARIANCES = ("invariance", "calibration")


def verdict(case: Case, name: str, check: Check) -> dict[str, str]:
    """One check's result. If the study is accepted as it stands, a refusal of any variant is a failure."""
    about = {"case": repr(case), "check": name}
    try:
        try:
            if when_large := refusal_when_large(case):
                raise when_large
            estimate(case.study(), case.data(), threads=1)
        except Refusal as refusal:
            return about | {
                "verdict": "refused" if names_a_feature(case, refusal) else "failed",
                "detail": str(refusal),
            }
        found: Sequence[str] = list(check(case))
    except Exception:
        # One study's crash is a finding, and must not end the others.
        found = [traceback.format_exc(limit=-3)]
    return about | {"verdict": "failed" if found else "passed", "detail": "\n".join(found)}
