"""A plan as tasks, in an order that respects their inputs. Each key covers all that can change the output."""

import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace

from riesz_pipeline.dataset.dataset import CLUSTER, FOLD_GROUP
from riesz_pipeline.dataset.folds import stratifiers
from riesz_pipeline.dataset.formulas import OBSERVED
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.graph.fit_inputs import Reads
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.graph.store import FORMAT_VERSION
from riesz_pipeline.graph.tasks import DiagnosisTask, FitTask, MomentsTask, SplitTask, TargetTask, Task
from riesz_pipeline.graph.versions import computing_versions
from riesz_pipeline.graph.workspace import Split
from riesz_pipeline.nuisances.base import Need, Nuisance
from riesz_pipeline.values import VOLATILE, digest_of


def data_key(digest: str) -> str:
    """The checkpoint that holds the validated data, for workers on other machines."""
    return digest_of("data", FORMAT_VERSION, digest)


class Graph:
    """For each split: one task to deal the folds, one for each nuisance and fold, and one for each target."""

    def __init__(
        self,
        plan: Plan,
        suffix: str = "",
        *,
        keeps_rows: bool = False,
        scenario: str = "",
        folds_of: Mapping[str, SplitTask] | None = None,
    ) -> None:
        """`suffix` and `scenario` tell its tasks from others'. `folds_of` has the main study's splits."""
        self.prefix, self.folds_of = f"{scenario}: " if scenario else "", folds_of or {}
        self.plan, self.suffix, self.keeps_rows = plan, suffix, keeps_rows
        self.data_key = data_key(plan.validated.data.digest)
        self.tasks: dict[str, Task] = {}
        # The checkpoint of each functional and estimator, in each split.
        self.solutions: dict[tuple[Functional, str], list[str]] = {key: [] for key in plan.targets}
        # Whom each task's warnings are about.
        self.subjects: dict[str, str] = {}
        # Each split, with all its fits.
        self.splits: list[Split] = []
        # Each split's task, by the units that it deals and how.
        self.split_tasks: dict[str, SplitTask] = {}
        self.reads = Reads(plan.validated.data)
        self._nonce = uuid.uuid4().hex
        for repeat in range(plan.study.repeats):
            _SplitBuilder(self, repeat).build()

    def key(self, *parts: object) -> str:
        """The checkpoint key of whatever the parts determine."""
        digest = digest_of(*parts)
        # What can't be identified gets a key that no other run can have.
        return digest_of(digest, self._nonce) if digest.startswith(VOLATILE) else digest

    def add(self, task: Task, subject: str) -> None:
        """Adds a task, unless an equal one is there. `subject` is whom its warnings are about."""
        self.tasks.setdefault(
            task.key, replace(task, title=self.prefix + task.title) if self.prefix else task
        )
        self.subjects.setdefault(task.key, subject)


class _SplitBuilder:
    """A task's key names the nuisances that it reads, not their checkpoints. So asking a shared nuisance
    for one more point refits it, and leaves everything that was built on it in place."""

    def __init__(self, graph: Graph, repeat: int) -> None:
        self.graph, self.plan, self.study = graph, graph.plan, graph.plan.study
        self.seed = (self.study.seed, repeat)
        self.suffix = graph.suffix + (f", split {repeat + 1}" if self.study.repeats > 1 else "")
        self.fits: dict[Nuisance, tuple[str, ...]] = {}
        self.split_task = self._split_task()
        self.key = self.split_task.key

    def _split_task(self) -> SplitTask:
        """A scenario on the main study's units takes its folds, so that they can share fits."""
        plan, reads, folds = self.plan, self.graph.reads, self.study.folds
        groups = reads.digest((CLUSTER, FOLD_GROUP, folds))
        units = digest_of(plan.validated.units_digest, groups, folds, self.seed, plan.unadjusted)
        by = stratifiers(plan.validated.timeline, plan.validated.data, plan.set_columns)
        spread = (by, plan.factors, reads.digest((by, plan.factors)))
        key = digest_of(
            "folds", computing_versions(), plan.validated.data.size, groups, spread, folds, self.seed
        )
        split = Split(key, plan.folds, self.seed, {}, plan.sampling)
        own = SplitTask(
            key, f"split into folds{self.suffix}", (self.graph.data_key,), split, by, plan.factors, folds
        )
        self.graph.split_tasks[units] = self.graph.folds_of.get(units, own)
        return self.graph.split_tasks[units]

    def build(self) -> None:
        self.graph.add(self.split_task, "folds")
        for nuisance in self.plan.nuisances():
            self._add_fits(nuisance)
        self._add_targets()
        self._add_diagnostics()
        self._add_moments()
        _, whole = self._reading(((nuisance, OBSERVED) for nuisance in self.fits), None)
        self.graph.splits.append(whole)

    def _key(self, *parts: object) -> str:
        """For a task that pools the folds, which is cheap and may read any column."""
        return self.graph.key(self.key, self.graph.data_key, self.plan.sampling, self.plan.small_arms, *parts)

    def _fit_key(self, *parts: object) -> str:
        """A fit is keyed by its own columns, rows and folds."""
        parts, reads = (self.plan.sampling, self.plan.small_arms, *parts), self.graph.reads
        return self.graph.key(self.key, reads.design, reads.digest(parts), *parts)

    def _add_fits(self, nuisance: Nuisance) -> None:
        request = self.plan.requests[nuisance]
        points = tuple(sorted(request.points, key=lambda point: point.digest))
        # Over several periods all rows are kept anyway, so that adding an estimator refits nothing.
        every_row = (
            request.feeds_a_fit or nuisance.is_compared or len(self.plan.validated.timeline.periods) > 1
        )
        one_user = len(request.users) == 1 and len(self.plan.labels) > 1
        user = f" · {next(iter(request.users))}" if one_user else ""
        whole = self._fit_key(nuisance, points, every_row)
        keys = tuple(digest_of(whole, fold) for fold in range(self.plan.folds))
        for fold, key in enumerate(keys):
            inputs, split = self._reading(nuisance.needs(), fold)
            title = f"{nuisance.title}, fold {fold + 1}{self.suffix}{user}"
            task = FitTask(key, title, inputs, split, nuisance, fold, points, every_row=every_row)
            self.graph.add(task, nuisance.title + user)
        self.fits[nuisance] = keys

    def _add_targets(self) -> None:
        for (functional, estimator), target in self.plan.targets.items():
            options = {"in_sample": self.study.effect_in == "sample", "keeps_rows": self.graph.keeps_rows}
            key, name = self._key(target, self.plan.projection, options), self.plan.labels[functional]
            inputs, split = self._reading(target.needs(), None)
            title = f"{estimator}: {name}{self.suffix}"
            task = TargetTask(key, title, inputs, split, target, self.plan.projection, **options)
            self.graph.add(task, name)
            self.graph.solutions[functional, estimator].append(key)

    def _add_diagnostics(self) -> None:
        for weighting, (name, chain) in self.plan.diagnosed.items():
            inputs, split = self._reading(weighting.needs(at_terms=True), None)
            key, title = self._key(chain, weighting), f"diagnostics: {name}{self.suffix}"
            self.graph.add(DiagnosisTask(key, title, inputs, split, chain, weighting), name)

    def _add_moments(self) -> None:
        for moments, title in self.plan.moments.items():
            inputs, split = self._reading(moments.needs(), None)
            projection = self.plan.projection if moments.keeps_scores else None
            key = self._key(moments, projection)
            self.graph.add(MomentsTask(key, title + self.suffix, inputs, split, moments, projection), title)

    def _reading(self, needs: Iterable[Need], fold: int | None) -> tuple[tuple[str, ...], Split]:
        """The input keys of a task that reads `needs` in one fold or all, and its view of the split."""
        read = [nuisance for nuisance, _ in needs]
        if self.plan.sampling is not None and self.plan.sampling in self.fits:
            read.append(self.plan.sampling)
        fits = {nuisance.digest: self.fits[nuisance] for nuisance in read}
        inputs: list[str] = []
        for keys in fits.values():
            inputs += keys if fold is None else [keys[fold]]
        split = Split(self.key, self.plan.folds, self.seed, fits, self.plan.sampling, self.plan.small_arms)
        return tuple(inputs) or (self.key,), split
