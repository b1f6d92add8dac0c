"""The graph's tasks. Each reads checkpoints by key, and leaves one of its own."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from threading import Lock
from typing import NamedTuple

import numpy as np

from riesz_pipeline import _core, kernels, threads
from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.dataset import folds
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Point
from riesz_pipeline.diagnostics.weights import diagnose
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.estimators.followers import Sampling
from riesz_pipeline.estimators.solution import Solution
from riesz_pipeline.estimators.solved import Solved
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.estimators.two_phase import PhaseOneRegression
from riesz_pipeline.graph.store import Checkpoint
from riesz_pipeline.graph.workspace import Reader, Split, Workspace, prediction_columns
from riesz_pipeline.inference.leverage import FEW_UNITS, fewest_units
from riesz_pipeline.notes import collecting, warn
from riesz_pipeline.nuisances.base import Nuisance, Predictions, predict
from riesz_pipeline.nuisances.weighting import Weighting
from riesz_pipeline.sensitivity.moments import Moment, MomentGroup, Shared

# A task that pools the folds holds several whole columns. Beyond this many rows such tasks take turns.
_LARGE = 4_000_000
_ONE_AT_A_TIME = Lock()
# The followers' weights are kept for a mean of under this many, which may be set against one of few units.
_SMALL_MEAN = 10 * FEW_UNITS
# Starts the names of a target's columns for the table of rows.
ROW_PREFIX = "row "


class Receipt(NamedTuple):
    """All that a task returns: its checkpoint's key, and whether that was there already."""

    key: str
    reused: bool


@dataclass(frozen=True)
class Task:
    """`inputs` are the keys of the tasks that must finish first."""

    key: str
    title: str
    inputs: tuple[str, ...]
    split: Split

    def compute(self, reader: Reader) -> Checkpoint:
        """The task's own work."""
        raise NotImplementedError

    def _turn(self, workspace: Workspace) -> AbstractContextManager[object]:
        pools_folds = isinstance(self, TargetTask | DiagnosisTask | MomentsTask)
        return _ONE_AT_A_TIME if pools_folds and workspace.data.size > _LARGE else nullcontext()

    def run(self, workspace: Workspace) -> Receipt:
        """Computes and stores the checkpoint, unless the store has it."""
        workspace = workspace.open()
        if workspace.holds(self.key):
            return Receipt(self.key, reused=self.key not in workspace.store.made)
        try:
            with self._turn(workspace), threads.computing(workspace.threads), collecting() as notes:
                made = self.compute(Reader(workspace, self.split))
        except Refusal as refusal:
            raise refusal._under(self.title) from refusal.__cause__
        except _core.KernelError as error:
            raise Refusal(f"{self.title}: {error}.") from None
        workspace.save(self.key, Checkpoint(made.columns, made.info, notes))
        return Receipt(self.key, reused=False)


@dataclass(frozen=True)
class SplitTask(Task):
    """Deals the units to the folds."""

    by: tuple[str, ...]
    factors: tuple[str, ...]
    folds: int | str

    def compute(self, reader: Reader) -> Checkpoint:
        assigned = folds.split(reader.cohort, self.by, self.factors, self.folds, list(self.split.seed))
        return Checkpoint({"fold": assigned})


@dataclass(frozen=True)
class FitTask(Task):
    """Fits one nuisance without one fold, and predicts for that fold at each point."""

    nuisance: Nuisance
    fold: int
    points: tuple[Point, ...]
    # Whether later fits in this fold read the training rows' predictions too.
    every_row: bool

    def compute(self, reader: Reader) -> Checkpoint:
        fold, held = reader.fold(self.fold, whole_cohort=self.nuisance == self.split.sampling)
        rows = np.arange(fold.data.size) if self.every_row else held
        columns: dict[str, Array] = {}
        for point, values in predict(self.nuisance, fold, self.points, rows).items():
            columns |= prediction_columns(point, values)
        return Checkpoint(columns, {"learners": fold.reports, "optimism": fold.optimism or 1})


@dataclass(frozen=True)
class TargetTask(Task):
    """Solves one target on the pooled held-out predictions, and keeps what inference needs."""

    target: Target
    projection: PhaseOneRegression | None
    # Whether the influence values leave out the variance from whose covariates were sampled.
    in_sample: bool
    # Whether to keep each unit's weights and predictions, for the table of rows.
    keeps_rows: bool

    def compute(self, reader: Reader) -> Checkpoint:
        source, cohort = reader.pooled(), reader.cohort
        solution = self.target.solve(source)
        score = kernels.mean(solution.uncentred, source.weights) - solution.estimate
        if self.projection:
            targeted = self.target.fluctuation is not None
            group = self.target.group(source)
            solution = self.projection.solve(solution, group, reader.phase_one(), targeted=targeted)
        yardstick = _check_score(score, solution, cohort)
        solved = self._for_inference(solution, source, reader)
        columns = solved.columns() | (self._for_the_table(solution, cohort) if self.keeps_rows else {})
        return Checkpoint(columns, solved.info() | {"score": score, "std_error": yardstick})

    def _for_the_table(self, solution: Solution, cohort: Dataset) -> dict[str, Array]:
        columns = {name: cohort.from_sample(values) for name, values in solution.per_unit().items()}
        if self.projection:
            columns["contribution"] = solution.uncentred
        return {ROW_PREFIX + name: np.ascontiguousarray(values, float) for name, values in columns.items()}

    def _for_inference(self, solution: Solution, source: Predictions, reader: Reader) -> Solved:
        cohort = reader.cohort
        uncentred = (
            solution.uncentred - solution.settled + solution.estimate
            if self.in_sample
            else solution.uncentred
        )
        if not solution.stages:
            return Solved(solution.estimate, uncentred)
        followers = self.target.followers(solution, source.data)
        sampling = self._sampling(reader)
        solved = Solved(
            solution.estimate, uncentred, solution.hidden_variance, followers.counts(source.weights, sampling)
        )

        def in_cohort(values: Array) -> Array:
            if sampling is None:
                return np.ascontiguousarray(values)
            return cohort.from_sample(values / sampling.chances, elsewhere=0)

        fit_error = solution.fit_error if reader.split.folds > 1 else self._overfit(solution, reader)
        if fit_error is not None:
            solved = solved._replace(fit_error=in_cohort(fit_error))
        if (
            cohort.clusters is None
            and not solution.hidden_variance
            and fewest_units(followers.weights) >= _SMALL_MEAN
        ):
            return solved
        return solved._replace(followers=in_cohort(followers.weights))

    def _sampling(self, reader: Reader) -> Sampling | None:
        if self.projection is None:
            return None
        chances = reader.chances()[reader.cohort.sampled_rows]
        return Sampling(chances, self.projection.knows_outcomes, self.projection.knows_arms)

    def _overfit(self, solution: Solution, reader: Reader) -> Array | None:
        """Without cross-fitting, the part of φ's residuals that the regressions have fitted away."""
        optimism = max(map(reader.optimism, self.target.regressions), default=1.0)
        # With equal weights the estimate is the outcome's own mean, whatever the regressions are.
        if optimism == 1 or self.projection or np.ptp(solution.stages[-1].omega) < 1e-9:
            return None
        return np.asarray(np.sqrt(optimism - 1) * (solution.uncentred - solution.plug_in))


def _check_score(score: float, solution: Solution, cohort: Dataset) -> float:
    """Returns the functional's own standard error, which the score is measured against."""
    error = float(np.sqrt(kernels.covariance([solution.uncentred], cohort.weights, cohort.clusters)[0, 0]))
    # Anything that shrinks faster than the standard error is solved, for inference.
    if abs(score) > max(error / np.log(max(cohort.size, 3)), 1e-8 * (1 + abs(solution.estimate))):
        warn("unsolved_score", score=score, error=error)
    return error


@dataclass(frozen=True)
class MomentsTask(Task):
    """Estimates the σ² and E[ω ω′] behind a bound. A volatile digest can't name them, so positions do."""

    moments: MomentGroup
    projection: PhaseOneRegression | None

    def compute(self, reader: Reader) -> Checkpoint:
        shared = Shared(reader.pooled())
        found = [self._estimated(moment, shared, reader) for moment in self.moments.moments]
        columns = {f"moment {k}": scores for k, (_, scores) in enumerate(found) if scores is not None}
        return Checkpoint(columns, {"values": [value for value, _ in found]})

    def _estimated(self, moment: Moment, shared: Shared, reader: Reader) -> tuple[float | None, Array | None]:
        """The moment's value, unless it overflows, and its scores, if they are kept."""
        with np.errstate(invalid="ignore", over="ignore"):
            scores = moment.scores(shared)
        if not kernels.sizes(scores).largest < np.inf:
            return None, np.zeros(reader.cohort.size) if self.moments.keeps_scores else None
        solution = Solution(kernels.mean(scores, shared.source.weights), scores, scores)
        if not self.moments.keeps_scores:
            return solution.estimate, None
        if self.projection:
            everyone = constant(1, len(scores))
            solution = self.projection.solve(solution, everyone, reader.phase_one(), targeted=False)
        return solution.estimate, np.ascontiguousarray(solution.uncentred)


@dataclass(frozen=True)
class DiagnosisTask(Task):
    """Measures one chain's held-out weights: their size, overlap and balance."""

    chain: Chain
    weighting: Weighting

    def compute(self, reader: Reader) -> Checkpoint:
        source = reader.pooled()
        info = {"stages": [stage.stored() for stage in diagnose(self.chain, self.weighting, source)]}
        if self.split.sampling is None:
            return Checkpoint(info=info)
        total, size = float(source.weights.sum()), reader.cohort.size
        if abs(total / size - 1) > 0.1:
            warn("sampling_weights", total=total, units=size)
        return Checkpoint(info={**info, "sampling_weight_total": total})
