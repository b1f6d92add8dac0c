"""A study's scenarios, each as a study of its own."""

from typing import Any

from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.coherence import MAIN
from riesz_pipeline.study.fields import as_written
from riesz_pipeline.study.model import Study

_OF_THE_WHOLE_RUN = ("scenarios", "outcomes", "alerts", "retain", "simulation")


def changes(study: Study) -> dict[str, dict[str, Any]]:
    """What each scenario changes, by its name. Every further one of `outcomes` is a scenario."""
    others = {
        name: {"columns": {"outcome": name}} for name in study.outcomes if name != study.columns.outcome
    }
    return {MAIN: {}} | others | study.scenarios


def scenario(study: Study, name: str) -> Study:
    """The study with that scenario merged in: maps key by key, and lists whole."""
    if name == MAIN:
        return study
    own = changes(study)[name]
    for key in _OF_THE_WHOLE_RUN:
        if key in own:
            raise Refusal(f"{key}: a scenario can't have its own.")
    base = {key: value for key, value in as_written(study).items() if key not in _OF_THE_WHOLE_RUN}
    # This key's null is a value. Any other's takes the key out.
    uncapped = {"max_weight": None} if own.get("max_weight", 0) is None else {}
    return Study.load(_merged(base, own) | uncapped)


def _merged(base: Any, change: Any) -> Any:
    """An estimand of another `kind` replaces the one of its name, since they share no keys."""
    both_are_maps = isinstance(base, dict) and isinstance(change, dict)
    if not both_are_maps or change.get("kind", base.get("kind")) != base.get("kind"):
        return change
    merged = base | {key: _merged(base.get(key), value) for key, value in change.items()}
    return {key: value for key, value in merged.items() if value is not None or key not in change}
