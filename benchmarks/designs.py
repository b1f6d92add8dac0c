"""Simulated observational studies on which the default learners are chosen and measured.

Each draws covariates, a treatment and an outcome, with every unit's own effect.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit


class Sample(NamedTuple):
    x: np.ndarray
    treated: np.ndarray
    y: np.ndarray
    effects: np.ndarray


def _sample(random: Generator, x, log_odds, control, effects, noise: float = 1) -> Sample:
    treated = random.binomial(1, expit(log_odds))
    return Sample(x, treated, random.normal(control + treated * effects, noise), effects + np.zeros(len(x)))


def _mixed(random: Generator, rows: int, measured: int, flags: int) -> np.ndarray:
    """Measurements and indicators, all of which share one factor."""
    latent = 0.45 * random.normal(size=(rows, 1)) + 0.9 * random.normal(size=(rows, measured + flags))
    return np.column_stack([latent[:, :measured], latent[:, measured:] > np.linspace(0, 1.3, flags)])


def linear(random: Generator) -> Sample:
    x = _mixed(random, 600, 4, 4)
    return _sample(random, x, x @ [0.5, -0.4, 0.3, 0, 0.5, 0, -0.5, 0], x @ np.linspace(1, -0.5, 8), 1)


def binary(random: Generator) -> Sample:
    x = _mixed(random, 1200, 6, 6)
    treated = random.binomial(1, expit(0.5 * x[:, 0] - 0.4 * x[:, 1] + 0.6 * x[:, 6] - 0.6))
    log_odds = 0.7 * x[:, 0] + 0.4 * np.abs(x[:, 1]) - 0.4 * x[:, 2] + 0.7 * x[:, 6] - 1.8
    y = random.binomial(1, expit(log_odds + 0.5 * treated))
    return Sample(x, treated, y, expit(log_odds + 0.5) - expit(log_odds))


def curves(random: Generator) -> Sample:
    """Each confounder bends, in both the treatment and the outcome."""
    x = random.normal(size=(800, 6))
    bends = np.column_stack([np.abs(x[:, 0]) - 0.8, np.sin(1.5 * x[:, 1]), x[:, 2] > 0.4])
    return _sample(random, x, bends @ [0.8, 0.6, -0.7], bends @ [1.2, 1, -1] + x[:, 3], 0.5 + 0.5 * x[:, 0])


def products(random: Generator) -> Sample:
    """A product of two covariates confounds, among a dozen that don't."""
    x = random.uniform(-1, 1, (600, 14))
    product = x[:, 0] * x[:, 1]
    return _sample(
        random, x, 2.2 * product + 0.8 * x[:, 0], product + 0.4 * x[:, 0] + x[:, 2] ** 2 + x[:, 3], 0.5
    )


def distorted(random: Generator, rows: int) -> Sample:
    """Five confounders all but settle the outcome, and are recorded only as mixtures and powers."""
    z = random.normal(size=(rows, 5))
    a, b, c, d, e = z.T
    x = np.column_stack(
        [
            np.exp(0.6 * a),
            b * np.exp(-0.5 * a),
            (c + 0.4 * a * b) / (1.5 + np.tanh(b)),
            (d + b + 9) ** 2,
            e * (1.2 + np.tanh(c)),
        ]
    )
    return _sample(random, x, z @ [0.8, -0.5, 0.4, 0.2, -0.3], z @ [2, -1, 1, 1, -1], 1, noise=0.15)


def spending(random: Generator) -> Sample:
    """A cost with a gamma law, which a quarter of people don't have at all."""
    x = _mixed(random, 1200, 7, 6)
    log_mean = x[:, :4] @ [0.45, 0.3, -0.2, 0.15] + 0.5 * x[:, 7] + 0.3 * x[:, 9]
    treated = random.binomial(1, expit(0.8 * log_mean + 0.3 * x[:, 4] - 0.6))
    spends = expit(1 + 0.6 * x[:, 0])
    y = random.binomial(1, spends) * random.gamma(0.9, np.exp(log_mean + 0.2 * treated) / 0.9)
    return Sample(x, treated, 500 * y, 500 * spends * np.exp(log_mean) * np.expm1(0.2))


def visits(random: Generator) -> Sample:
    """An overdispersed count, with few covariates."""
    x = _mixed(random, 700, 3, 3)
    rate = np.exp(0.5 + x @ [0.6, 0.3, -0.3, 0.4, 0, 0.3])
    treated = random.binomial(1, expit(x @ [0.6, 0, -0.4, 0.5, 0.3, 0] - 0.5))
    return Sample(x, treated, random.poisson(rate * 0.8**treated * random.gamma(5, 0.2, 700)), -0.2 * rate)


def varying(random: Generator, shape: Callable[[np.ndarray], np.ndarray]) -> Sample:
    """A fifth of 750 are treated, and the effect varies with about half of 25 covariates, chosen afresh."""
    x = _mixed(random, 750, 6, 19)
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    control, gain = (z @ (random.normal(0, 0.3, 25) * (random.random(25) < 0.5)) for _ in range(2))
    log_odds = z[:, [0, 1, 6, 7, 8, 12]] @ [0.5, -0.3, 0.5, 0.3, -0.3, 0.4] - 1.7
    return _sample(random, x, log_odds, shape(control), 2 + shape(gain))


def instruments(random: Generator) -> Sample:
    """Three of 15 covariates decide much of the treatment, and have no bearing on the outcome."""
    x = random.normal(size=(600, 15))
    return _sample(
        random, x, x[:, :6] @ [0.5, 0.4, 0.3, 1, -0.9, 0.8], x[:, [0, 1, 2, 6]] @ [0.7, 0.5, 0.3, 0.6], 1
    )


def weak_confounders(random: Generator) -> Sample:
    """The same, but those three do bear a little on the outcome, too little to be seen for sure."""
    x, treated, y, effects = instruments(random)
    return Sample(x, treated, y + x[:, 3:6] @ [0.05, -0.05, 0.05], effects)


DESIGNS: dict[str, Callable[[Generator], Sample]] = {
    "linear": linear,
    "binary": binary,
    "curves": curves,
    "products": products,
    "distorted, 300 rows": partial(distorted, rows=300),
    "distorted, 1,200 rows": partial(distorted, rows=1200),
    "spending": spending,
    "visits": visits,
    "varying lines": partial(varying, shape=lambda index: index),
    "varying curves": partial(varying, shape=lambda index: 2 * np.logaddexp(0, index)),
    "instruments": instruments,
    "weak confounders": weak_confounders,
}
