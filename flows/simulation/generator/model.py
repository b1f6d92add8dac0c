"""A structural model, drawn from a seed. Running it under a policy is the intervention that defines a truth.

G has three levels, X is normal, Z is exponential, P is log-normal and R is a rare code. Then come the
treatment A1, perhaps a mediator M, perhaps a second period's L, A2 and M2, and the outcome.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from flows.simulation.generator.features import DOSES, Features
from flows.simulation.generator.noise import Noise
from flows.simulation.generator.outcomes import LAWS, Columns, Predictors
from riesz_pipeline.arrays import Array

COVARIATES = ["G", "X", "Z", "P", "R"]


class Offer(NamedTuple):
    """What a policy may read in one period: the history, the natural treatment, its chance, and a lottery."""

    history: Columns
    period: int
    natural: Array
    propensity: Array
    noise: Noise


Intervention = Callable[[Offer], Array]


def natural_course(offer: Offer) -> Array:
    """Everyone gets what they would have got."""
    return offer.natural


class Model:
    """The coefficients come from the seed, and the features say which of them are in force."""

    def __init__(self, features: Features, random: Generator) -> None:
        self.features = features
        (self.outcome,) = (law for name, law in LAWS.items() if name in features)
        self.periods = 2 if "two periods" in features else 1
        self.is_dose, self.has_three_arms = bool(features & DOSES), "arms" in features

        def slopes(count: int, low: float, high: float) -> Array:
            return random.uniform(low, high, count) * random.choice([-1, 1], count)

        self._to_treatment = slopes(4, 0.15, 0.35) * ("blocks" not in features)
        self._to_outcome = np.append(random.uniform(0.3, 0.6), slopes(5, 0.1, 0.3))
        # P is imputed from its own margin, which is right only if nothing depends on it.
        self._to_outcome[4] *= "imputation" not in features
        self.effect = random.uniform(0.5, 0.9) * ("no effect" not in features) / (1 + self.is_dose)
        self.step_at, self.dose_step_at = random.uniform(-0.3, 0.3, 2).round(2)
        self.share = random.uniform(0.015, 0.05) if "small arm" in features else random.uniform(0.4, 0.6)
        # Under delayed entry, one arm may begin to enter later than the other.
        self.entry_lag = random.choice([0, round(random.uniform(0.2, 0.6), 1)])

    def baseline(self, noise: Noise) -> Columns:
        """The covariates."""
        group = 1.0 * np.digitize(noise["G"], [0.2, 0.6])
        return {
            "G": group,
            "X": noise.normal("X") + 0.3 * (group - 1),
            "Z": -np.log(noise["Z"]) - 1,
            "P": np.exp(0.4 * noise.normal("P")),
            "R": 1.0 * (noise["R"] < 0.01 * ("rare code" in self.features)),
        }

    def propensity(self, history: Columns, period: int = 1) -> Array:
        """P(A_t = 1 | history), for a binary treatment. For a dose, its logit is the mean dose."""
        if period == 2:
            return np.asarray(
                expit(0.4 * history["L"] + (0.4 if self.is_dose else 2) * (history["A1"] - 0.5))
            )
        confounders = (history["X"], history["Z"], history["G"] == 1, history["G"] == 2)
        return np.asarray(expit(logit(self.share) + _sum(self._to_treatment, confounders)))

    def run(
        self, units: Columns, noise: Noise, policy: Intervention, mediators: Intervention | None = None
    ) -> tuple[Columns, Predictors]:
        """The units' histories under a policy, with the mediator drawn under `mediators` if that is given.

        Units that come with an A1 keep it as their natural treatment.
        """
        history = dict(units)
        offer = self._offer(history, 1, noise)
        history["A1"] = policy(offer)
        first = second = self._prognosis(history) + self._gain(history, history["A1"])
        if "mediation" in self.features:
            history["M"] = self._mediator((mediators or policy)(offer), offer)
            first = second = first + 0.4 * history["M"]
        if self.periods == 2:
            history["L"] = 0.4 * history["X"] + self.effect * history["A1"] + noise.normal("L")
            offer = self._offer(history, 2, noise)
            history["A2"] = policy(offer)
            second = self._prognosis(history) + self._gain(history, history["A2"]) + 0.3 * history["L"]
            if "mediation" in self.features:
                history["M2"] = self._mediator((mediators or policy)(offer), offer)
                second = second + 0.2 * history["M"] + 0.4 * history["M2"]
        return history, Predictors(first, second, 0.08 * np.exp(0.3 * history["X"]))

    def _mediator(self, treatment: Array, offer: Offer) -> Array:
        noise = offer.noise.normal(f"M{offer.period}")
        return np.asarray(0.3 * offer.history["X"] + self.effect * treatment + noise)

    def _offer(self, history: Columns, period: int, noise: Noise) -> Offer:
        name, g = f"A{period}", self.propensity(history, period)
        if name in history:
            natural = history[name]
        elif self.is_dose:
            natural = logit(g) + noise.normal(name)
        elif self.has_three_arms:
            natural = 1.0 * (noise[name] < 1 - 0.6 * (1 - g)) + (noise[name] < 0.6 * g)
        else:
            natural = 1.0 * (noise[name] < g)
        return Offer(history, period, natural, g, noise)

    def _prognosis(self, history: Columns) -> Array:
        x, group = history["X"], history["G"]
        terms = (x, history["Z"], group == 1, group == 2, history["P"] - 1, history["R"])
        return _sum(self._to_outcome, terms) + 0.5 * ("threshold" in self.features) * (x > self.step_at)

    def _gain(self, history: Columns, treatment: Array) -> Array:
        """The treatment's part in η. It grows with X, and a dose's may jump at a threshold."""
        jump = 4 * (treatment > self.dose_step_at) if self.is_dose and "threshold" in self.features else 0
        size = treatment / (1 + self.has_three_arms)
        return np.asarray(self.effect * (size * (1 + 0.3 * history["X"]) + jump))


def _sum(coefficients: Array, terms: tuple[Array, ...]) -> Array:
    return np.asarray(sum(c * term for c, term in zip(coefficients, terms, strict=True)))
