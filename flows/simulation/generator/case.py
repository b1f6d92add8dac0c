"""A generated study: its model, its study file, its data and its truths."""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from flows.simulation.design import Design, targets
from flows.simulation.generator import sample
from flows.simulation.generator.features import Features, at_random, completed, in_order
from flows.simulation.generator.model import COVARIATES, Model
from flows.simulation.generator.noise import Noise
from flows.simulation.generator.outcomes import Binary, ByPeriod, Timed
from flows.simulation.generator.questions import Coding, Spec, estimands
from flows.simulation.generator.truth import World, shares_treated
from riesz_pipeline import Results

POPULATION = 400_000
# How often each unit's later noise is drawn, where the target is the sample's own.
_REDRAWS = 30
PLAIN = Coding()
_AS_KEYS: dict[str, Spec] = {
    "blocks": {"randomisation": {"strata": ["site"]}},
    "removed rows": {"missing": {"covariates": "drop"}},
    "effect_in": {"effect_in": "sample"},
    "sdr": {"estimators": ["sdr_tmle", "sdr_one_step"]},
}
_AS_COLUMNS: dict[str, Spec] = {
    "weights": {"weights": "weight"},
    "strata": {"strata": "stratum"},
    "clusters": {"cluster": "cluster"},
    "imputation": {"imputation": "copy"},
    "mediation": {"mediators": ["M"]},
}


class Case:
    """The study that a seed draws. Its features are drawn too, unless they are given."""

    def __init__(self, seed: int, features: Features | None = None) -> None:
        self.seed = seed
        self.features = at_random(np.random.default_rng(seed)) if features is None else completed(features)
        self.model = Model(self.features, np.random.default_rng([seed, 1]))
        self.size = 1000 * min(2 ** self.thinning(self.features), 6)

    @staticmethod
    def thinning(features: Iterable[str]) -> int:
        """How many of these features leave fewer units, or fewer events, behind a row."""
        return len(
            {"subgroups", "rare events", "small arm", "two phases", "two periods"}.intersection(features)
        )

    def __repr__(self) -> str:
        return f"{self.seed}: {', '.join(in_order(self.features))}"

    def data(self, size: int | None = None) -> pd.DataFrame:
        """One data set, which is the same at each call."""
        return sample.draw(self.model, size or self.size, np.random.default_rng([self.seed, 2]))

    def study(self, coding: Coding = PLAIN, wrong: str | None = None) -> Spec:
        """The study file. Its models are right, unless `wrong` names a nuisance to replace by a constant."""
        study: Spec = {
            "columns": self._columns(),
            "estimands": estimands(self.model, coding),
            "estimators": ["tmle", "one_step"],
            "learners": self._learners(coding) | ({wrong: "mean"} if wrong else {}),
            "folds": 3,
            "row_table": "learned_rule" in self.features,
        }
        for feature in self.features:
            study |= _AS_KEYS.get(feature, {})
        if isinstance(self.model.outcome, Timed):
            study["follow_up"] = self._follow_up(coding)
        if "two phases" in self.features:
            study["two_phase"] = self._two_phase(study["columns"])
        return study

    @property
    def may_be_wrong(self) -> list[str]:
        """The nuisances whose error the estimator claims to survive, where the other's model is right."""
        has = self.features
        needs_the_outcome = has & {"delayed entry", "average_quantile", "custom"}
        needs_the_representer = has & {"odds", "odds_curve", "ato", "quantile"}
        # The earlier regressions of a longer chain are not of the simple form that the learner has.
        is_longer = has & {"two periods", "events by period"} or {"mediation"} < has & {
            "mediation",
            "binary",
            "rare events",
        }
        return ["outcome"] * (not needs_the_outcome) + ["representer"] * (
            not (needs_the_representer or is_longer)
        )

    def truths(self, data: pd.DataFrame, results: Results) -> dict[str, float]:
        """The true value of each row of some results, by its target's name."""
        world = self._sample_world(data) if "effect_in" in self.features else self._population
        learned = {}
        if "learned_rule" in self.features:
            groups = data.drop_duplicates("id").G.to_numpy()
            learned = {"rule": shares_treated(pd.DataFrame(results.rows), groups)}
        truths = {}
        for name, row in zip(targets(results.estimates), results.estimates, strict=True):
            key = (name, row.get("at"), learned)
            truths[name] = world.kept(key, partial(world.truth, row["estimand"], row | learned))
        return truths

    @property
    def design(self) -> Design:
        """The case as a design that the simulator can replicate."""
        return Design(
            partial(sample.draw, self.model), {"right": self.study()}, dict, (self.size,), truths=self.truths
        )

    @cached_property
    def _population(self) -> World:
        noise = Noise(POPULATION, np.random.default_rng([self.seed, 3]))
        return World(self.model, estimands(self.model, PLAIN), self.model.baseline(noise), noise)

    def _sample_world(self, data: pd.DataFrame) -> World:
        units = {name: np.repeat(values, _REDRAWS) for name, values in sample.units_of(data).items()}
        noise = Noise(len(units["X"]), np.random.default_rng([self.seed, 4, int(abs(units["X"][0]) * 1e9)]))
        if "weights" in self.features:
            noise.weight = np.repeat(sample.analysed(data).weight.to_numpy(), _REDRAWS)
        return World(self.model, estimands(self.model, PLAIN), units, noise)

    def _columns(self) -> Spec:
        outcome, has, is_longer = self.model.outcome, self.features, self.model.periods == 2
        baseline = COVARIATES if "rare code" in has else COVARIATES[:-1]
        columns: Spec = {"baseline": baseline, "categorical": ["G"], "treatment": "A1"}
        for feature in has:
            columns |= _AS_COLUMNS.get(feature, {})
        if isinstance(outcome, Timed):
            return columns | ({"time_varying": ["L"], "treatment": "A"} if is_longer else {})
        columns["outcome"] = ["Y1", "Y2"] if isinstance(outcome, ByPeriod) else "Y"
        if is_longer:
            columns |= {"time_varying": [[], ["L"]], "treatment": ["A1", "A2"]}
        if "mediation" in has and (is_longer or isinstance(outcome, ByPeriod)):
            columns["mediators"] = [["M"], ["M2"] if is_longer else []]
        if "censoring" in has:
            columns["observed"] = ["C1", "C2"] if is_longer or isinstance(outcome, ByPeriod) else ["C1"]
        return columns

    def _learners(self, coding: Coding) -> Spec:
        model, treatments = self.model, self._columns()["treatment"]
        treatments = [treatments] if isinstance(treatments, str) else treatments
        # These are the same columns in any coding, so that a prior on a rare one is the same too.
        sizes = treatments if model.is_dose else [f"abs({a} - {coding.level(model, 0)})" for a in treatments]
        terms = [f"{size} * X" for size in sizes]
        if "threshold" in self.features:
            terms += [f"X > {model.step_at}"]
            terms += [f"{name} > {model.dose_step_at * coding.unit}" for name in treatments if model.is_dose]
        representer = "loglinear" if "custom" in self.features else "glm"
        return {"outcome": {"name": "glm", "features": terms}, "representer": representer}

    def _follow_up(self, coding: Coding) -> Spec:
        keys = {"time": "time", "status": "status", "event": 1, "censored": 0}
        if self.model.periods == 2:
            keys |= {"id": "id", "start": "start", "width": coding.unit, "treatment": "varying"}
        entry = {"entry": "entry"} if "delayed entry" in self.features else {}
        return keys | entry | {"times": [coding.unit, 2 * coding.unit]}

    def _two_phase(self, columns: Spec) -> dict[str, Any]:
        """With a binary outcome that all have, the chances are fitted. Otherwise they are known."""
        is_fitted = isinstance(self.model.outcome, Binary) and "censoring" not in self.features
        first = ["A1"] if "A1" in columns["treatment"] else []
        given = ["G", "X", *first, "Y" if is_fitted else "case"]
        keys = {"indicator": "sampled", "given": given, "learner": "glm"}
        return keys if is_fitted else keys | {"probability": "chance"}
