"""What an unmeasured confounder would act on, in words. In a trial that is never the randomised treatment."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from riesz_pipeline.errors import listed
from riesz_pipeline.results.run import RunResults
from riesz_pipeline.sensitivity.scope import is_randomised

_WORDS = {
    "treatment": "the treatment",
    "later treatments": "the later treatments",
    "mediators": "the mediators",
    "censoring": "the censoring",
    "stages": "the declared stages' weights",
}


def is_a_trial(study: Mapping[str, Any]) -> bool:
    """Whether a stored study says that its first treatment was randomised."""
    return is_randomised("randomisation" in study, study.get("propensity"), 1)


def confounded(results: RunResults, entries: Iterable[Mapping[str, Any]] | None = None) -> list[str]:
    """What the confounder acts on in some of one scenario's `diagnostics.sensitivity`, or else in all."""
    study = results.provenance["study"]
    # For stored results that don't say.
    possible = ["later treatments", "mediators", "censoring"] if is_a_trial(study) else ["treatment"]
    assumed = study.get("sensitivity", {}).get("confounds", possible)
    entries = results.diagnostics.get("sensitivity", []) if entries is None else entries
    found = {role for entry in entries for role in entry.get("confounds", assumed)}
    return [words for role, words in _WORDS.items() if role in found]


def together(parts: list[str]) -> str:
    """The parts as `the treatment and the censoring together`, since they have one share between them."""
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]} together"


def robustness_note(scenarios: Iterable[RunResults]) -> str:
    """The note under robustness values, which a reader would take to be about the treatment alone."""
    rated = [own for own in scenarios if any("robustness_value" in row for row in own.estimates)]
    parts = list(dict.fromkeys(part for own in rated for part in confounded(own)))
    if parts in ([], [_WORDS["treatment"]]):
        return ""
    return f"Robustness values are about unmeasured confounding of {' or '.join(parts)}."


def benchmark_name(mark: Mapping[str, Any], label: Callable[[str], str]) -> str:
    """A benchmark's name, such as `2 × age, sex`."""
    return f"{mark['multiple']:g} × " * (mark["multiple"] != 1) + listed(map(label, mark["columns"]), 4)
