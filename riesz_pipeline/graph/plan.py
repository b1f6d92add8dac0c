"""What a study will compute: its estimands, targets and nuisances. Making a plan fits nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from graphlib import TopologicalSorter

from riesz_pipeline.cohort.design import covariates
from riesz_pipeline.cohort.validation import Validated
from riesz_pipeline.dataset.folds import fold_count
from riesz_pipeline.dataset.formulas import OBSERVED, Formula, Point
from riesz_pipeline.diagnostics.allocation import check_allocation
from riesz_pipeline.diagnostics.declarations import check_covariates, check_ids
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.catalogue import build
from riesz_pipeline.estimands.chain import Chain, Functional, Weighted
from riesz_pipeline.estimands.estimand import Estimand
from riesz_pipeline.estimands.rows import Fields, null_of
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.small_arms import set_levels, small_arms
from riesz_pipeline.estimators.selection import projection_for, target_for
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.graph.no_covariates import has_no_covariates, saturated
from riesz_pipeline.graph.size import check_task_count, fewest_tasks
from riesz_pipeline.inference.linear_row import LinearRow
from riesz_pipeline.inference.lineariser import Lineariser
from riesz_pipeline.learners.encoding import usable_features
from riesz_pipeline.notes import about, collecting, guess
from riesz_pipeline.nuisances.adjustment import check_adjustment
from riesz_pipeline.nuisances.base import Need, Nuisance
from riesz_pipeline.nuisances.planner import Planner
from riesz_pipeline.nuisances.weighting import Weighting
from riesz_pipeline.sensitivity.moments import MomentGroup
from riesz_pipeline.sensitivity.terms import RowTerms, TermPlanner, batches
from riesz_pipeline.study.model import Study


@dataclass
class Request:
    """What is asked of one nuisance, and by whom."""

    points: set[Point] = field(default_factory=set)
    users: dict[str, None] = field(default_factory=dict)
    feeds_a_fit: bool = False


def label(name: str, fields: Fields, part: str = "", *, skip: tuple[str, ...] = ()) -> str:
    """A functional's name in tasks and warnings, such as `ate (treated, period 2)`."""
    details = [part] if part not in ("", "mean", "value", "quantile") else []
    details += [f"{key} {value}" for key, value in fields.items() if key not in ("term", "at", *skip)]
    return f"{name} ({', '.join(details)})" if details else name


class Plan:
    """A target for each functional and what they need, for validated data or any subset of its units.

    Of imputed data, `validated` is one of the `copies`.
    """

    def __init__(
        self,
        study: Study,
        validated: Validated,
        *,
        unadjusted: bool = False,
        copies: Sequence[Validated] = (),
    ) -> None:
        self.study, self.validated, self.unadjusted = study, validated, unadjusted
        # Each estimator that the results name, with the method behind it.
        self.estimators: dict[str, str] = {name: name for name in study.estimators if name != "unadjusted"}
        if unadjusted:
            self.estimators = {"unadjusted": "tmle"}
        timeline, data = validated.timeline, validated.data
        # The categorical covariates, whose levels each fold's training rows have to show.
        self.factors = tuple(
            name for name in covariates(study, timeline, data) if data.kind(name).categorical
        )
        discrete = tuple(name for name in timeline.treatments if data.levels(name))
        self.folds = fold_count(study, data, self.factors + discrete)
        check_task_count(fewest_tasks(study, validated, self.folds))
        self._check_periods()
        samples = tuple(copy.data.sample for copy in copies) if len(copies) > 1 else ()
        setting = Setting(study, timeline, data.sample, validated.wording, samples)
        check_adjustment(setting)
        self.estimands, self.notes = build(setting)
        setting = self._settle_cross_fitting(setting)
        self.planner = planner = Planner(setting)
        self.sampling, self.projection = planner.sampling(), projection_for(planner)
        self.labels: dict[Functional, str] = {}
        self.targets: dict[tuple[Functional, str], Target] = {}
        self.diagnosed: dict[Weighting, tuple[str, Chain]] = {}
        self.requests: dict[Nuisance, Request] = {}
        if self.sampling:
            self.requests[self.sampling] = Request({OBSERVED}, feeds_a_fit=True)
        for name, estimand in self.estimands.items():
            try:
                self._add(name, estimand, planner)
            except Refusal as refusal:
                raise refusal._under(f"estimands.{name}") from None
        # Any values serve to show which functionals each row reads.
        lineariser = Lineariser(dict.fromkeys(self.labels, 0.5))
        rows = {name: lineariser.rows(self.estimands[name]) for name in study.estimands}
        # What each row's bound on unmeasured confounding needs, and the moments in batches with their titles.
        self.bounds: dict[str, list[RowTerms | None]] = {}
        self.moments: dict[MomentGroup, str] = {}
        if study.estimands:
            if not unadjusted:
                self._add_bounds(rows, planner)
            self._check_learners()
            self._check_declarations(setting)

    def _settle_cross_fitting(self, setting: Setting) -> Setting:
        """Finds the arms that are too small to hold out. With no covariates, it does without folds."""
        uses = (use for estimand in self.estimands.values() for use in estimand.functionals())
        stages = {stage for use in uses for stage in use.functional.chain.stages}
        # A custom estimand may set a column that is not declared as a treatment.
        self.set_columns = tuple(sorted({name for name, _ in set_levels(stages)}))
        self.is_saturated = has_no_covariates(setting, self.estimands.values())
        with collecting() as found:
            self.small_arms = small_arms(setting.data, stages)
            if self.is_saturated and isinstance(self.study.folds, int) and not self.unadjusted:
                if self.folds > 1:
                    guess("There are no covariates to overfit, so each fit uses all the units, in one fold.")
                self.study, self.folds = saturated(self.study), 1
        self.notes += about("data", found)
        return replace(setting, study=self.study)

    def _check_declarations(self, setting: Setting) -> None:
        """Warns where the data contradicts the study."""
        with collecting() as found:
            check_ids(self.study, self.validated)
            check_allocation(setting, self.validated.data)
            check_covariates(setting)
        self.notes += about("data", found)

    def _add_bounds(self, rows: dict[str, list[LinearRow]], planner: Planner) -> None:
        """A row that has a null gets a robustness value unasked. Every estimator's rows share the moments."""
        estimator = min(self.estimators.values(), key=lambda name: name.startswith("sdr_"))
        targets = [(functional, self.targets[functional, estimator]) for functional in self.labels]
        terms = TermPlanner(planner, targets, self._is_planned)
        for name, made in rows.items():
            wanted = (self.study.sensitivity or null_of(row.form) is not None for row in made)
            self.bounds[name] = [
                terms.row(row.smooth.uses) if w else None for row, w in zip(made, wanted, strict=True)
            ]
        self.moments = batches(
            (label(name, row.fields), needed)
            for name, made in rows.items()
            for row, needed in zip(made, self.bounds[name], strict=True)
            if needed
        )
        for moments in self.moments:
            self.request(moments.needs())
        check_task_count(self.study.repeats * len(self.requests) * self.folds)

    def _is_planned(self, need: Need) -> bool:
        nuisance, point = need
        return nuisance in self.requests and point in self.requests[nuisance].points

    def _check_periods(self) -> None:
        """A custom estimand's stages count as periods."""
        stages = (len(spec.own_stages or ()) for spec in self.study.estimands.values())
        most = max([len(self.validated.timeline.periods), *stages])
        confounded = self.study.sensitivity and self.study.sensitivity.periods
        for key, periods in (("learners", self.study.learners.periods), ("sensitivity", confounded or ())):
            for period in periods:
                if period > most:
                    raise Refusal(f"{key}.periods: there is no period {period}.")

    def _add(self, name: str, estimand: Estimand, planner: Planner) -> None:
        last = planner.setting.horizon_fields[-1]
        for use in estimand.functionals():
            # The rows of a working model all have the same parts.
            if isinstance(use.functional, Weighted) and use.functional in self.labels:
                continue
            self.labels.setdefault(use.functional, label(name, use.fields, use.part))
            for estimator in self.estimators.values():
                target = self.targets.get((use.functional, estimator)) or target_for(
                    planner, use.functional, estimator
                )
                self.targets[use.functional, estimator] = target
                self.request(target.needs(), label(name, use.fields, use.part, skip=("level", "time")))
                # A curve's last horizon holds the weights of all the earlier ones.
                if target.chain.stages and all(use.fields.get(axis, at) == at for axis, at in last.items()):
                    where = label(name, use.fields, use.part, skip=("period", "level", "time"))
                    self.diagnosed.setdefault(target.weighting, (where, target.chain))
            fits = len(self.requests) * self.folds
            check_task_count(self.study.repeats * (fits + len(self.labels)))

    def request(self, needs: Iterable[Need], user: str | None = None) -> None:
        """Asks for the predictions, and for all that their own fits read. `user` joins the fits' titles."""
        pending = [(need, False) for need in needs]
        while pending:
            (nuisance, point), by_a_fit = pending.pop()
            request = self.requests.setdefault(nuisance, Request())
            if not request.points or (user and user not in request.users):
                pending += [(need, True) for need in nuisance.needs()]
            request.points.add(point)
            request.users |= {user: None} if user else {}
            request.feeds_a_fit |= by_a_fit

    def nuisances(self) -> list[Nuisance]:
        """The nuisances, each after those that it reads."""
        first = [self.sampling] if self.sampling else []
        reads = {}
        for fit in self.requests:
            if fit != self.sampling:
                reads[fit] = [nuisance for nuisance, _ in fit.needs()]
        return first + list(TopologicalSorter(reads).static_order())

    def _check_learners(self) -> None:
        """A learner that can't serve its loss, or a feature that no fit can use, is refused here."""
        for library, loss in {(fit.library, fit.loss) for fit in self.requests}:
            for member in library:
                member.method(loss)
        declared, used = set[str](), dict[str, Formula]()
        for fit in self.requests:
            declared |= {feature.text for member in fit.library for feature in member.features}
            used |= {feature.text: feature for feature in usable_features(fit.library, fit.given)}
        for text in declared - used.keys():
            raise Refusal(
                f"learners: the feature '{text}' reads a column that none of that learner's fits has. "
                "Check its spelling. A treatment can't be a feature of its own propensity."
            )
        for feature in used.values():
            feature.evaluate(self.validated.data)


def check_copies(plans: list[Plan]) -> None:
    """Imputed copies are pooled row by row, so they must have the same rows, and count towards one limit."""
    first = plans[0]
    check_task_count(
        len(plans) * first.study.repeats * (len(first.requests) * first.folds + len(first.labels))
    )
    for name, estimand in first.estimands.items():
        fields = [row.fields for row in estimand.rows]
        if any([row.fields for row in plan.estimands[name].rows] != fields for plan in plans[1:]):
            raise Refusal(f"estimands.{name}: the imputed copies don't all have the same subgroups.")
