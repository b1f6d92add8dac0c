"""The targeting kernels against vectorised NumPy: python -m benchmarks.kernels"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.special import expit

from benchmarks.timing import median_seconds
from riesz_pipeline import kernels, threads
from tests import twins

ROWS, PERIODS = 1_000_000, 10


def copy_bandwidth() -> float:
    """Bytes read and written a second, with every core copying arrays far larger than the cache."""
    pairs = [np.ones((2, 20_000_000)) for _ in range(threads.budget())]
    with ThreadPoolExecutor(len(pairs)) as pool:
        seconds = median_seconds(
            lambda: list(pool.map(lambda pair: np.multiply(pair[0], 1.0, out=pair[1]), pairs)), 7
        )
    return sum(pair.nbytes for pair in pairs) / seconds


def compare(name: str, ours: object, theirs: object) -> float:
    np.testing.assert_allclose(ours(), theirs(), rtol=1e-7, atol=1e-9)
    fast, slow = median_seconds(ours, 21), median_seconds(theirs, 11)
    print(f"{name}: {1000 * fast:.1f} ms, NumPy {1000 * slow:.1f} ms, {slow / fast:.1f}x")
    return fast


def main() -> None:
    random = np.random.default_rng(0)
    threads.share_idle_cores()
    offset, omega, weights = random.normal(size=ROWS), 1 + random.exponential(size=ROWS), np.ones(ROWS)
    fitted, y = expit(offset), random.binomial(1, expit(offset + 0.01 * omega)).astype(float)
    for form, (covariate, case_weights) in {
        "weight": (weights, omega),
        "covariate": (omega, weights),
    }.items():
        compare(
            f"Logistic fluctuation, {form} form",
            lambda form=form: kernels.Submodel((0.0, 1.0), form == "weight").solve(y, fitted, omega, weights),
            lambda covariate=covariate, case_weights=case_weights: twins.newton(
                y, fitted, covariate, case_weights
            ),
        )

    factors, maps, fits = (
        list(random.uniform(0.5, 1.5, (count, ROWS))) for count in (PERIODS, PERIODS + 1, PERIODS)
    )
    seconds = compare(
        "Weight products and influence curve",
        lambda: kernels.influence_values(maps, kernels.running_products(factors), fits),
        lambda: twins.influence_values(maps, twins.running_products(factors), fits),
    )
    moved, most = 8 * ROWS * (5 * PERIODS + 2) / seconds, copy_bandwidth()
    print(
        f"  That moves {moved / 1e9:.1f} GB/s, {moved / most:.0%} of the {most / 1e9:.1f} GB/s of a "
        "parallel copy."
    )


if __name__ == "__main__":
    main()
