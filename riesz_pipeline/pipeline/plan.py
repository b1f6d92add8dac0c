"""What a study will compute: its estimands, targets and nuisances. Making a plan fits nothing."""

from dataclasses import dataclass, field
from graphlib import TopologicalSorter

from riesz_pipeline.data.folds import fold_count
from riesz_pipeline.data.formulas import OBSERVED, Point
from riesz_pipeline.data.validation import Validated
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.catalogue import build
from riesz_pipeline.estimands.chain import Chain, Functional, chain_of
from riesz_pipeline.estimands.estimand import Estimand, Fields, Setting
from riesz_pipeline.estimators.inference import linearised
from riesz_pipeline.estimators.selection import projection_for, target_for
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.learners.encoding import usable_features
from riesz_pipeline.nuisances.base import Need, Nuisance
from riesz_pipeline.nuisances.planner import Planner
from riesz_pipeline.nuisances.weighting import Weighting
from riesz_pipeline.study.model import Study


@dataclass
class Request:
    """What is asked of one nuisance, and by whom."""

    points: set[Point] = field(default_factory=set)
    users: dict[str, None] = field(default_factory=dict)
    feeds_a_fit: bool = False


def label(name: str, part: str, fields: Fields, skip: tuple[str, ...] = ()) -> str:
    details = [part] * (part in ("treated", "control", "crossed", "share"))
    details += [f"{key} {value}" for key, value in fields.items() if key not in ("term", *skip)]
    return f"{name} ({', '.join(details)})" if details else name


class Plan:
    def __init__(self, study: Study, validated: Validated) -> None:
        self.study, self.validated = study, validated
        self.folds = fold_count(study, validated.data)
        if beyond := [t for t in study.learners.periods if t > _most_periods(study, validated)]:
            raise Refusal(f"learners.periods: there is no period {beyond[0]}.")
        setting = Setting(study, validated.timeline, validated.data.sample)
        self.estimands, self.notes = build(setting)
        planner = Planner(setting)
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
        # Contrasts whose parts don't line up are refused now, not after the fitting.
        linearised(study, self.estimands, dict.fromkeys(self.labels, 0.5))
        self._check_learners()

    def _add(self, name: str, estimand: Estimand, planner: Planner) -> None:
        last_period = len(self.validated.timeline.periods)
        for part, fields, functional in estimand.functionals():
            self.labels.setdefault(functional, label(name, part, fields))
            user = label(name, part, fields, skip=("level",))
            for estimator in self.study.estimators:
                target = self.targets[functional, estimator] = target_for(planner, functional, estimator)
                self._request(list(target.needs()), user)
                # A curve's last period holds the weights of all the earlier ones.
                if target.chain.stages and fields.get("period", last_period) == last_period:
                    where = label(name, part, fields, skip=("period", "level"))
                    self.diagnosed.setdefault(target.weighting, (where, chain_of(functional)))

    def _request(self, needs: list[Need], user: str) -> None:
        pending = [(need, False) for need in needs]
        while pending:
            (nuisance, point), by_a_fit = pending.pop()
            request = self.requests.setdefault(nuisance, Request())
            if user not in request.users:
                pending += [(need, True) for need in nuisance.needs()]
            request.points.add(point)
            request.users[user] = None
            request.feeds_a_fit |= by_a_fit

    def nuisances(self) -> list[Nuisance]:
        """Each after those that it reads."""
        first = [self.sampling] if self.sampling else []
        order = TopologicalSorter(
            {n: [need for need, _ in n.needs()] for n in self.requests if n != self.sampling}
        )
        return first + list(order.static_order())

    def _check_learners(self) -> None:
        fits: list[Nuisance] = list(self.requests)
        for library, loss in {(fit.library, fit.loss) for fit in fits}:
            for member in library:
                member.method(loss)
        declared = {
            feature.text: feature for fit in fits for member in fit.library for feature in member.features
        }
        used = {feature.text: feature for fit in fits for feature in usable_features(fit.library, fit.given)}
        for text in declared.keys() - used.keys():
            raise Refusal(
                f"learners: the feature '{text}' reads a column that none of that learner's fits has. "
                "Check its spelling. A treatment can't be a feature of its own propensity."
            )
        for feature in used.values():
            feature.evaluate(self.validated.data)


def _most_periods(study: Study, validated: Validated) -> int:
    """A custom estimand's stages count as periods."""
    return max(
        len(validated.timeline.periods), *(len(getattr(e, "stages", ())) for e in study.estimands.values())
    )
