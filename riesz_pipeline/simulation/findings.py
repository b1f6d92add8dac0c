"""A finished simulation: its lines, the sizes that reach the wanted power, and what went wrong."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from riesz_pipeline.deferred import bdtrc
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.records import Published
from riesz_pipeline.results.names import row_title
from riesz_pipeline.simulation.sample_size import size_for
from riesz_pipeline.simulation.summary import NUMBERS, Condition, Remark, performance, remarks
from riesz_pipeline.simulation.tally import Tally
from riesz_pipeline.study.coherence import MAIN
from riesz_pipeline.study.simulation import Simulation

_TOLERATED, _CHANCE = 0.02, 1e-3


@dataclass(frozen=True)
class RowCurve:
    """One result row of one scenario, with its measures by size and effect."""

    scenario: str
    row: Published
    # Its tests' level, which is 1 − confidence.
    level: float
    measures: dict[tuple[int, float], Published]
    # By effect, the size that reaches the wanted power. A row that is not tested has none.
    sizes: dict[float, Published]

    @property
    def covers_too_seldom(self) -> bool:
        """Whether, at some size and effect, chance can't explain a coverage two points under the nominal."""
        for own in self.measures.values():
            count = own["replications"] - own["refused"]
            if not np.isnan(own["coverage"]):
                misses = round(count * (1 - own["coverage"]))
                if misses and bdtrc(misses - 1, count, self.level + _TOLERATED) < _CHANCE:
                    return True
        return False


@dataclass(frozen=True)
class SimulationFindings:
    """All that the files and the report are made from."""

    spec: Simulation
    sizes: tuple[int, ...]
    scenarios: tuple[str, ...]
    curves: list[RowCurve]
    remarks: list[Remark]
    # The model in sentences, what was assumed unasked, and what the reader must not miss.
    description: list[str]
    guesses: list[str]
    warnings: list[str]

    def _identity(self, curve: RowCurve) -> Published:
        return curve.row | ({"scenario": curve.scenario} if len(self.scenarios) > 1 else {})

    def lines(self) -> list[tuple[Published, Published]]:
        """What identifies each size, effect and result row, with its measures."""
        return [
            ({"size": size, "effect": effect} | self._identity(curve), curve.measures[size, effect])
            for size in self.sizes
            for effect in self.spec.effects
            for curve in self.curves
        ]

    def size_lines(self) -> list[tuple[Published, Published]]:
        """What identifies each effect and tested row, with the size that it needs."""
        return [
            ({"effect": effect} | self._identity(curve), {"power": self.spec.power} | needed)
            for curve in self.curves
            for effect, needed in curve.sizes.items()
        ]


def row_curves(
    spec: Simulation, tallies: Mapping[tuple[int, float], Tally], levels: Mapping[str, float]
) -> Iterator[RowCurve]:
    """Each row that any replication had. One that a replication lacked counts as refused there."""
    sizes = sorted({size for size, _ in tallies})
    for scenario, level in levels.items():
        found = {cell: tally.numbers.get(scenario, {}) for cell, tally in tallies.items()}
        # The largest size is the likeliest to have every subgroup, and so to have them in order.
        for row in dict.fromkeys(row for cell in sorted(found, reverse=True) for row in found[cell]):
            numbers = {cell: np.reshape(own.get(row, []), (-1, len(NUMBERS))) for cell, own in found.items()}
            is_tested = any(
                not np.isnan(each[:, NUMBERS.index("p_value")]).all() for each in numbers.values()
            )
            measures = {
                cell: performance(each, spec.replications, level, is_tested=is_tested)
                for cell, each in numbers.items()
            }
            needed = {}
            for effect in (effect for effect in spec.effects if effect and is_tested):
                powers = np.array([measures[size, effect]["power"] for size in sizes])
                needed[effect] = size_for(
                    np.array(sizes), powers, spec.replications, wanted=spec.power, level=level
                )
            yield RowCurve(scenario, json.loads(row), level, measures, needed)


def all_remarks(tallies: Mapping[tuple[int, float], Tally], scenarios: tuple[str, ...]) -> list[Remark]:
    """Every refusal and warning. If the main study was refused each time, so is the simulation."""
    found = [
        remark
        for scenario in scenarios
        for cell, tally in tallies.items()
        for remark in remarks(Condition(scenario, *cell), tally.remarks.get(scenario, Counter()))
    ]
    if not any(MAIN in tally.numbers for tally in tallies.values()):
        refusals = (each for each in found if each.condition.scenario == MAIN and not each.code)
        commonest = max(refusals, key=lambda each: (each.condition.size, each.replications))
        size = commonest.condition.size
        raise Refusal(f"simulation: every replication was refused. At the size {size:,}: {commonest.message}")
    return found


def poor_coverage(curves: list[RowCurve]) -> Iterator[str]:
    """A sentence on the rows whose intervals miss, since their power would otherwise look like a merit."""
    names = [
        f"{row_title(each.row | ({} if each.scenario == MAIN else {'scenario': each.scenario}))} "
        f"({each.row['estimator']})"
        for each in curves
        if each.covers_too_seldom
    ]
    if names:
        yield f"These cover too seldom at some size and effect, so their power misleads: {listed(names)}."
