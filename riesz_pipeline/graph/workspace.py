"""A task's access to the run's data and to earlier checkpoints. It travels to workers as two references."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import TypeVar

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import OBSERVED, Formula, Point
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimators.two_phase import Cohort
from riesz_pipeline.graph.commons import Commons
from riesz_pipeline.graph.store import Checkpoint, FileStore, Store
from riesz_pipeline.graph.versions import versions_with_lightgbm
from riesz_pipeline.nuisances.base import Fold, Nuisance, Predictions

T = TypeVar("T")

_REMEMBERED_BYTES = 256_000_000


def _column_name(point: Point) -> str:
    return "observed" if point == OBSERVED else f"at {point.digest}"


def prediction_columns(point: Point, values: Array) -> dict[str, Array]:
    """A fit's predictions at a point, as its checkpoint's columns. A hazard has one for each interval."""
    name = _column_name(point)
    if values.ndim == 1:
        return {name: values}
    return {f"{name}, interval {k + 1}": np.ascontiguousarray(column) for k, column in enumerate(values.T)}


def _required(store: Store, key: str) -> Checkpoint:
    checkpoint = store.get(key)
    if checkpoint is None:
        raise FileNotFoundError(
            f"checkpoint {key} was lost during the run, or this worker can't see the store"
        )
    return checkpoint


@lru_cache(maxsize=2)
def _worker_workspace(url: str, data_key: str) -> "Workspace":
    store = FileStore(url)
    stored = _required(store, data_key)
    return Workspace(store, data_key, Dataset.from_columns(stored.columns, stored.info["kinds"]), threads=1)


@dataclass
class Workspace:
    """The run's store and data."""

    store: Store
    data_key: str
    data: Dataset
    threads: int
    # Checkpoints that this run has made or verified. Reading them again would cost more than most fits.
    recent: dict[str, Checkpoint] = field(default_factory=dict)
    recent_bytes: int = 0
    # A worker has none, since it outlives the Python functions that volatile digests name.
    commons: Commons | None = None

    def __reduce__(self) -> tuple[object, tuple[str, str, dict[str, str]]]:
        assert isinstance(self.store, FileStore)
        return _Remote, (self.store.url, self.data_key, versions_with_lightgbm())

    def share_data(self) -> None:
        """Puts the data in the store, where workers read it."""
        if self.store.get(self.data_key) is None:
            self.store.put(
                self.data_key, Checkpoint(self.data.columns, {"kinds": self.data.describe_kinds()})
            )

    def open(self) -> "Workspace":
        """Ready for use. On a worker, this is where the data is loaded."""
        return self

    def load(self, key: str) -> Checkpoint:
        """A checkpoint that an earlier task has left."""
        return self.recent.get(key) or _required(self.store, key)

    def holds(self, key: str) -> bool:
        """Whether the store has the checkpoint, undamaged."""
        checkpoint = self.store.get(key)
        if checkpoint is not None:
            self._remember(key, checkpoint)
        return checkpoint is not None

    def save(self, key: str, checkpoint: Checkpoint) -> None:
        """Stores a checkpoint, for this run and later ones."""
        self.store.put(key, checkpoint)
        self._remember(key, checkpoint)

    def _remember(self, key: str, checkpoint: Checkpoint) -> None:
        size = sum(column.nbytes for column in checkpoint.columns.values())
        if self.recent_bytes + size <= _REMEMBERED_BYTES:
            self.recent[key] = checkpoint
            self.recent_bytes += size


@dataclass
class _Remote:
    """Loads nothing when it is unpickled, since a Dask scheduler does that too."""

    url: str
    data_key: str
    # The driver's, which its keys stand for.
    versions: dict[str, str]

    def open(self) -> Workspace:
        own = versions_with_lightgbm()
        differing = [
            f"{name} {own.get(name)} for {asked}"
            for name, asked in self.versions.items()
            if own.get(name) != asked
        ]
        if differing:
            raise OSError(f"a Dask worker has other versions than this run: {', '.join(differing)}")
        workspace = _worker_workspace(self.url, self.data_key)
        # A worker outlives its runs, and what it made for an earlier one is reused by this.
        workspace.store.made.clear()
        return workspace


@dataclass(frozen=True)
class Split:
    """One split into folds, and where its fits are kept."""

    key: str
    folds: int
    seed: tuple[int, int]
    # Each nuisance's checkpoint in each fold, by digest.
    fits: Mapping[str, tuple[str, ...]]
    sampling: Nuisance | None
    # The arms whose units every fold learns from.
    small_arms: tuple[Formula, ...] = ()


class Reader:
    """Assembles one split's checkpoints into what nuisances and estimators read."""

    def __init__(self, workspace: Workspace, split: Split) -> None:
        self.workspace, self.split, self.cohort = workspace, split, workspace.data
        self.load = cache(workspace.load)

    def _folds(self, data: Dataset) -> Array:
        folds = self.load(self.split.key).columns["fold"]
        return folds if data.size == self.cohort.size else folds[self.cohort.sampled_rows]

    def held_out(self, data: Dataset, fold: int) -> Array:
        """A fold's held-out rows, in the cohort or in its sample."""
        return np.flatnonzero(self._folds(data) == fold)

    def _stored(self, nuisance: Nuisance, point: Point, fold: int) -> list[Array]:
        columns, name = self.load(self.split.fits[nuisance.digest][fold]).columns, _column_name(point)
        return [values for key, values in columns.items() if key.partition(", ")[0] == name]

    def _as_predicted(self, nuisance: Nuisance, point: Point, columns: list[Array], fold: int) -> Array:
        """One column as it is, or the matrix of a nuisance that has several values a row."""
        is_one = _column_name(point) in self.load(self.split.fits[nuisance.digest][fold]).columns
        return columns[0] if is_one else np.array(columns).T

    def _own(self, nuisance: Nuisance, point: Point, fold: int) -> Array:
        return self._as_predicted(nuisance, point, self._stored(nuisance, point, fold), fold)

    def _pooled(self, data: Dataset, nuisance: Nuisance, point: Point) -> Array:
        parts = [self._stored(nuisance, point, fold) for fold in range(self.split.folds)]

        def interleaved() -> Array:
            columns = [kernels.interleave(self._folds(data), each) for each in zip(*parts, strict=True)]
            return self._as_predicted(nuisance, point, columns, 0)

        return self._shared(None, (nuisance, point), len(parts[0]), interleaved)

    def _shared(self, view: Hashable, key: Hashable, columns: int, make: Callable[[], T]) -> T:
        """`view` tells the pooled predictions from each fold's own."""
        commons, split = self.workspace.commons, self.split
        whose = (self.workspace.data_key, split.key, split.sampling, split.small_arms, view)
        return commons.shared((whose, key), 8 * columns * self.cohort.size, make) if commons else make()

    def chances(self, fold: int | None = None) -> Array:
        """The sampling probabilities: one fold's own, or the held-out ones."""
        assert self.split.sampling is not None
        if fold is None:
            return self._pooled(self.cohort, self.split.sampling, OBSERVED)
        return self._own(self.split.sampling, OBSERVED, fold)

    def _sample_weights(self, fold: int | None) -> Array:
        """The survey weights, over π in a two-phase study."""
        if self.split.sampling is None:
            return self.cohort.weights
        chances = self.chances(fold)[self.cohort.sampled_rows]
        if not (chances > 1e-12).all():
            raise Refusal(
                "two_phase: a sampled unit has a fitted sampling probability of zero. Use a smoother learner."
            )
        return np.asarray(self.cohort.sample.weights / chances)

    def phase_one(self) -> Cohort:
        """What the two-phase projection needs of the whole cohort."""
        folds = range(self.split.folds)
        views = [self.fold(k, whole_cohort=True) for k in folds]
        return Cohort(self.chances(), views, [self.chances(k) for k in folds])

    def pooled(self) -> Predictions:
        """Each row's predictions from the fold that held it out."""
        data = self.cohort.sample
        weights, read = self._sample_weights(None), partial(self._pooled, data)
        return Predictions(data, weights, read, by_fold=self._by_fold, shared=partial(self._shared, None))

    def _by_fold(self, nuisance: Nuisance) -> list[Array]:
        return [self._own(nuisance, OBSERVED, fold) for fold in range(self.split.folds)]

    def optimism(self, nuisance: Nuisance) -> float:
        """How far a regression's residuals understate its errors' variance. With cross-fitting they don't."""
        return float(self.load(self.split.fits[nuisance.digest][0]).info.get("optimism", 1))

    def fold(self, fold: int, *, whole_cohort: bool = False) -> tuple[Fold, Array]:
        """A fold's view, and its held-out rows. With one fold, every row is both."""
        if whole_cohort:
            data, weights = self.cohort, self.cohort.weights
        else:
            data, weights = self.cohort.sample, self._sample_weights(fold)
        held = self.held_out(data, fold)
        training = self._folds(data) != fold if self.split.folds > 1 else np.ones(data.size, bool)
        for arm in self.split.small_arms:
            training |= arm.holds(data)
        seed = int(np.random.SeedSequence([*self.split.seed, fold]).generate_state(1)[0] >> 1)
        view = Fold(data, weights, partial(self._own, fold=fold), training, seed)
        view.shared = partial(self._shared, (fold, whole_cohort))
        if data.size < self.cohort.size:
            view.cohort, _ = self.fold(fold, whole_cohort=True)
        return view, held
