"""Plain NumPy versions of the Rust kernels, for tests and benchmarks."""

import numpy as np
from scipy.special import expit, logit


def running_products(factors):
    products = [factors[0]]
    for factor in factors[1:]:
        products.append(products[-1] * factor)
    return products


def influence_values(maps, omegas, fitted):
    total = maps[0].copy()
    for response, omega, q in zip(maps[1:], omegas, fitted, strict=True):
        total += omega * (response - q)
    return total


def covariance(columns, weights, clusters=None):
    w = weights / weights.mean()
    terms = np.array([w * (column - np.average(column, weights=w)) for column in columns])
    sums = terms if clusters is None else np.array([np.bincount(clusters, term) for term in terms])
    return sums.shape[1] / (sums.shape[1] - 1) * sums @ sums.T / len(w) ** 2


def moved(fitted, omega, epsilon, bounds, weighted):
    step = epsilon * (np.sign(omega) if weighted else omega)
    if bounds is None:
        return fitted + step
    low, high = bounds
    return low + (high - low) * expit(logit((fitted - low) / (high - low)) + step)


def newton(response, fitted, covariate, weights):
    """The logistic fluctuation, as vectorised NumPy would solve it."""
    offset, pull, epsilon = logit(fitted), weights * covariate, 0.0
    curvature = pull * covariate
    for _ in range(50):
        mean = 1 / (1 + np.exp(-offset - epsilon * covariate))
        step = pull @ (response - mean) / (curvature @ (mean * (1 - mean)))
        epsilon += step
        if abs(step) < 1e-7:
            break
    return epsilon
