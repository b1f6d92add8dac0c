"""One simulation from start to end."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from riesz_pipeline.errors import Refusal
from riesz_pipeline.graph.store import Checkpoint
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.simulating.batches import BatchPool, ReplicationBatch, batches_of, in_process
from riesz_pipeline.pipeline.simulating.experiment import Experiment, set_up
from riesz_pipeline.reporting.simulation.files import check_folder, write_files
from riesz_pipeline.reporting.simulation.results import SimulationResults
from riesz_pipeline.simulation.findings import SimulationFindings, all_remarks, poor_coverage, row_curves
from riesz_pipeline.simulation.simulators import FunctionSimulator
from riesz_pipeline.simulation.tally import Tally, unmatched_truths
from riesz_pipeline.study.simulation import Simulation
from riesz_pipeline.study.sources import expanded
from riesz_pipeline.threads import budget


@dataclass(frozen=True)
class SimulationRun:
    """The simulation of `analysis`, which gives the study, the data, the folders and the thread budget."""

    analysis: Analysis

    @property
    def spec(self) -> Simulation:
        """The study's `simulation` section."""
        if (spec := self.analysis.loaded.simulation) is None:
            raise Refusal(
                "simulation: this is required. Add one such as "
                "{outcome: {kind: continuous, sd: 1}, effects: [0, 0.25], sizes: [200, 400]}."
            )
        return spec

    @cached_property
    def experiment(self) -> Experiment:
        """What the batches share."""
        analysis, spec = self.analysis, self.spec
        if analysis.folder:
            check_folder(analysis.folder)
        analysis.progress(0, 0, "setting up the simulation")
        file = analysis.study
        home = expanded(file).absolute().parent if isinstance(file, str | Path) else Path.cwd()
        return set_up(analysis.loaded, spec, analysis.data, home, budget(analysis.threads))

    def check(self) -> None:
        """Raises every refusal that needs no replication."""
        _ = self.experiment

    def run(self, pool: BatchPool = in_process) -> SimulationResults:
        """The whole simulation. The pool decides only where each batch runs."""
        analysis, batches = self.analysis, batches_of(self.experiment, self.spec)
        owner = analysis.folder.url if analysis.folder else self.experiment.digest
        analysis.store.claim(f"simulation\n{owner}", [batch.key for batch in batches])
        reused = 0
        with pool(budget(analysis.threads)) as submit:
            futures = [submit(batch, analysis.store) for batch in batches]
            for done, (batch, future) in enumerate(zip(batches, futures, strict=True)):
                analysis.progress(done, len(batches), batch.title)
                reused += future.result()
        analysis.progress(len(batches), len(batches), "results")
        report = analysis.loaded.report
        title = (report and report.title) or analysis.name
        results = SimulationResults(self._findings(batches), title, len(batches) - reused, reused)
        if analysis.folder:
            write_files(analysis.folder, results)
        return results

    def _findings(self, batches: list[ReplicationBatch]) -> SimulationFindings:
        experiment, spec = self.experiment, self.spec
        tallies = {
            (size, effect): Tally.of(
                self._stored([b for b in batches if (b.size, b.effect) == (size, effect)])
            )
            for size in experiment.sizes
            for effect in spec.effects
        }
        remarks = all_remarks(tallies, tuple(experiment.studies))
        levels = {name: 1 - study.confidence for name, study in experiment.studies.items()}
        warnings = [f"The scenario {name} is left out: {why}" for name, why in experiment.left_out.items()]
        for name in experiment.studies:
            if refused := sum(r.replications for r in remarks if r.condition.scenario == name and not r.code):
                whose = f" of the scenario {name}" if len(experiment.studies) > 1 else ""
                warnings.append(
                    f"{refused:,} of the {spec.replications * len(tallies):,} replications{whose} were "
                    "refused. They count against power, and are not in the other measures."
                )
        if isinstance(experiment.simulator, FunctionSimulator):
            warnings += unmatched_truths(list(tallies.values()))
        curves = list(row_curves(spec, tallies, levels))
        warnings += poor_coverage(curves)
        words = experiment.description, experiment.guesses, warnings
        return SimulationFindings(spec, experiment.sizes, tuple(experiment.studies), curves, remarks, *words)

    def _stored(self, batches: list[ReplicationBatch]) -> Iterator[Checkpoint]:
        for batch in batches:
            if (checkpoint := self.analysis.store.get(batch.key)) is None:
                raise FileNotFoundError(
                    f"the checkpoint of {batch.title} was lost, or its worker has other files"
                )
            yield checkpoint


def run_simulation(analysis: Analysis, *, prefect: bool, dask: str | None) -> SimulationResults:
    """Runs a simulation in process, or as a Prefect flow."""
    if dask and not (analysis.out or analysis.checkpoints):
        raise Refusal("dask needs a store that the workers can reach. Give `checkpoints` or `out`.")
    run = SimulationRun(analysis)
    if not (prefect or dask):
        return run.run()
    # A study that is refused needs no server.
    run.check()
    analysis.progress(0, 0, "connecting to Prefect")
    from riesz_pipeline.pipeline.prefect.simulation import in_a_flow

    return in_a_flow(run.run, analysis.name, dask)
