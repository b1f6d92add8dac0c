"""How two runs' results differ, and whether the data, the study or the versions are why."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from riesz_pipeline.records import Published
from riesz_pipeline.reporting import monitoring
from riesz_pipeline.reporting.blocks import Table
from riesz_pipeline.results.changes import changes, inputs_of, movement
from riesz_pipeline.results.names import by_lasting_name
from riesz_pipeline.results.run import RunResults

# Another CPU or BLAS adds in another order. This many standard errors is far more than that moves.
_ROUNDING = 1e-6
_NUMBERS = ("estimate", "std_error", "ci_lower", "ci_upper")


class RunComparison(NamedTuple):
    """`agree` is whether both have the same rows, with numbers that differ by rounding at most."""

    estimates: Table
    causes: Table
    verdict: str
    agree: bool


def compare(before: RunResults, after: RunResults) -> RunComparison:
    """Compares every row of either run, and every input that differs."""
    first, second = by_lasting_name(before.estimates), by_lasting_name(after.estimates)
    gone = [movement(row | {"estimate": None}, row) for name, row in first.items() if name not in second]
    found = changes(before, after)
    moved = monitoring.moves(found["estimates"] + gone)
    inputs = inputs_of(before), inputs_of(after)
    causes = Table(["What differs", "Before", "Now"], list(_differences("", *inputs)), words=3)
    gaps = [_gap(first.get(name), second.get(name)) for name in first | second]
    differing = sum(gap > _ROUNDING for gap in gaps)
    why = monitoring.causes(found)
    verdict = (
        "The numbers are the same, to rounding." if any(gaps) else "The numbers are the same, bit for bit."
    )
    if differing:
        verdict = f"The numbers differ in {differing:,} of {len(gaps):,} rows."
    verdict += f" What changed: {why}." if why else " The data, the study and the versions are the same."
    if found["data_changed"] and found["study_changed"]:
        verdict += (
            " The data's hash covers the cells that are analysed, so the study's change may be what moved it."
        )
    return RunComparison(moved, causes, verdict, agree=not differing)


def _differences(path: str, before: Any, after: Any) -> Iterator[list[str]]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from _differences(f"{path}.{key}".lstrip("."), before.get(key), after.get(key))
    elif before != after:
        texts = ("–" if each is None else json.dumps(each, ensure_ascii=False) for each in (before, after))
        yield [path, *(text[:200] for text in texts)]


def _gap(before: Published | None, after: Published | None) -> float:
    """The largest change in any of a row's numbers, in its standard errors."""
    if before is None or after is None:
        return float("inf")
    pairs = [(before[key], after[key]) for key in _NUMBERS if before[key] != after[key]]
    if any(None in pair for pair in pairs):
        return float("inf")
    return max((abs(a - b) / (before["std_error"] or abs(a) or 1) for a, b in pairs), default=0.0)
