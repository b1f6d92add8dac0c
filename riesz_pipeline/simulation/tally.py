"""What a batch of replications leaves in its checkpoint, and several such batches added together."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.graph.store import Checkpoint
from riesz_pipeline.records import Published, axes_of
from riesz_pipeline.simulation.rows import truth_name
from riesz_pipeline.simulation.summary import NUMBERS, identity_of, numbers_of

# Resampling repeats rows on purpose.
_EXPECTED = ("repeated_rows",)


class Tally:
    """Each scenario's result rows, refusals and warnings over some replications. It holds no unit's data."""

    def __init__(self) -> None:
        # By scenario and then by the row's identity as JSON, in the order in which they first came.
        self.numbers: dict[str, dict[str, list[Sequence[float]]]] = {}
        # By scenario and then by code and message. A refusal has no code.
        self.remarks: dict[str, Counter[tuple[str, str]]] = {}
        self.truths_used: set[str] = set()
        self.truths_stated: set[str] = set()

    def add_rows(self, scenario: str, rows: list[Published], truths: Mapping[str, float]) -> None:
        """Adds one replication's rows, each with its truth. An estimand's only row may go by its name."""
        counts = Counter(map(_source, rows))
        for row in rows:
            name = truth_name(row["estimand"], {axis: row[axis] for axis in axes_of(row)})
            if name not in truths and counts[_source(row)] == 1:
                name = row["estimand"]
            self.truths_used.add(name)
            own = self.numbers.setdefault(scenario, {}).setdefault(json.dumps(identity_of(row)), [])
            own.append(numbers_of(row, truths.get(name, np.nan)))
        self.truths_stated.update(name for name in truths if "/scenario=" not in name)

    def add_warnings(self, scenario: str, warnings: Iterable[Mapping[str, str]]) -> None:
        """Counts each code once for one replication."""
        first = {each["code"]: each["message"] for each in reversed(list(warnings))}
        own = self.remarks.setdefault(scenario, Counter())
        own.update(item for item in first.items() if item[0] not in _EXPECTED)

    def add_refusal(self, scenario: str, refusal: Refusal) -> None:
        """Counts one refused replication under its first problem, without any cell that it quotes."""
        self.remarks.setdefault(scenario, Counter())["", refusal.problems[0].text] += 1

    def checkpoint(self) -> Checkpoint:
        """The tally as the store keeps it."""
        runs = [(name, row, found) for name, rows in self.numbers.items() for row, found in rows.items()]
        matrix = np.array([each for *_, found in runs for each in found], float).reshape(-1, len(NUMBERS))
        info = {
            "rows": [[name, row, len(found)] for name, row, found in runs],
            "remarks": [[name, *key, n] for name, own in self.remarks.items() for key, n in own.items()],
            "used": sorted(self.truths_used),
            "stated": sorted(self.truths_stated),
        }
        return Checkpoint(dict(zip(NUMBERS, np.ascontiguousarray(matrix.T), strict=True)), info)

    @classmethod
    def of(cls, checkpoints: Iterable[Checkpoint]) -> "Tally":
        """Several batches together."""
        tally = cls()
        for checkpoint in checkpoints:
            matrix, start = np.column_stack([checkpoint.columns[name] for name in NUMBERS]), 0
            for scenario, row, count in checkpoint.info["rows"]:
                tally.numbers.setdefault(scenario, {}).setdefault(row, []).extend(
                    matrix[start : start + count]
                )
                start += count
            for scenario, code, message, count in checkpoint.info["remarks"]:
                tally.remarks.setdefault(scenario, Counter())[code, message] += count
            tally.truths_used.update(checkpoint.info["used"])
            tally.truths_stated.update(checkpoint.info["stated"])
        return tally


def _source(row: Published) -> tuple[str, str]:
    return row["estimand"], row["estimator"]


def unmatched_truths(tallies: Sequence[Tally]) -> Iterator[str]:
    """A sentence on the rows that a function gave no truth, and one on its truths that fit no row."""
    used = set().union(*(tally.truths_used for tally in tallies))
    stated = set().union(*(tally.truths_stated for tally in tallies))
    if used - stated:
        yield f"The function gives {listed(sorted(used - stated))} no truth, and so no bias or coverage."
    if stated - used:
        yield f"The function's truth {listed(sorted(stated - used))} is that of no result row."
