"""Replications in batches, each of which is a checkpoint, and the pool that runs them in process."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np

from riesz_pipeline.errors import Refusal
from riesz_pipeline.graph.store import Store
from riesz_pipeline.memory import ran_out
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.simulating.experiment import Experiment
from riesz_pipeline.simulation.tally import Tally
from riesz_pipeline.study.coherence import MAIN
from riesz_pipeline.study.simulation import Simulation
from riesz_pipeline.values import digest_of

BATCH = 25


@dataclass(frozen=True, eq=False)
class ReplicationBatch:
    """Some replications at one size and effect, which run one after another on one thread."""

    experiment: Experiment
    size: int
    effect: float
    numbers: range

    @property
    def key(self) -> str:
        """The name of its checkpoint. Other sizes, effects and replications don't change it."""
        return digest_of(
            self.experiment.digest, self.size, self.effect, self.numbers.start, self.numbers.stop
        )

    @property
    def title(self) -> str:
        """Its name in the progress bar and in the Prefect UI."""
        first, last = self.numbers.start + 1, self.numbers.stop
        return f"size {self.size:,}, effect {self.effect:g}, replications {first} to {last}"

    def run(self, store: Store, stop: Event | None = None) -> bool:
        """Stores its tally, unless it is told to stop first. Returns whether the store had it already."""
        if store.get(self.key) is not None:
            return True
        tally = Tally()
        for number in self.numbers:
            if stop and stop.is_set():
                return False
            self._replicate(number, tally)
        store.put(self.key, tally.checkpoint())
        return False

    def _replicate(self, number: int, tally: Tally) -> None:
        studies = self.experiment.studies
        # The effect is no part of the seed, so that a power curve's points differ by the effect alone.
        rng = np.random.default_rng([studies[MAIN].seed, self.size, number])
        drawn = self.experiment.simulator.draw(self.size, self.effect, rng)
        for name, study in studies.items():
            try:
                results = Analysis(study, drawn.table, threads=1).run()
            except Refusal as refusal:
                if ran_out(refusal):
                    raise
                tally.add_refusal(name, refusal)
                continue
            tally.add_rows(name, results.estimates, drawn.truths(name))
            tally.add_warnings(name, results.warnings)


# From a batch and its store, to a future that says whether the store had it already.
SubmitBatch = Callable[[ReplicationBatch, Store], Any]
# From a thread budget, to the way to submit batches for as long as the block lasts.
BatchPool = Callable[[int], AbstractContextManager[SubmitBatch]]


def batches_of(experiment: Experiment, spec: Simulation) -> list[ReplicationBatch]:
    """The sizes and effects take turns, so that a run that is stopped halfway has half of each."""
    return [
        ReplicationBatch(experiment, size, effect, range(start, min(start + BATCH, spec.replications)))
        for start in range(0, spec.replications, BATCH)
        for size in experiment.sizes
        for effect in spec.effects
    ]


@contextmanager
def in_process(threads: int) -> Iterator[SubmitBatch]:
    """A pool of threads. Leaving it drops the batches that have not ended."""
    executor, stop = ThreadPoolExecutor(threads, thread_name_prefix="riesz"), Event()
    try:
        yield lambda batch, store: executor.submit(batch.run, store, stop)
    finally:
        stop.set()
        executor.shutdown(cancel_futures=True)
