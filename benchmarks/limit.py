"""The million-row job against the least time that this machine allows: python -m benchmarks.limit"""

import numpy as np

from benchmarks.contestant import our_study
from benchmarks.kernels import copy_bandwidth
from benchmarks.timing import median_seconds
from flows.simulation.designs import draw_paper
from riesz_pipeline import estimate

ROWS, COLUMNS, FITS = 1_000_000, 7, 10
# Newton's method needs one whole pass, and two subsamples. Folds are interleaved, so a pass reads all rows.
NEWTON_PASSES = 1 + 1 / 6 + 1 / 8
# How many columns of float64 each step has to read or write.
COLUMNS_MOVED = {
    "validate and hash": COLUMNS,
    "fit": FITS * NEWTON_PASSES * COLUMNS,
    "predict Q at three points, and g": 2 * (COLUMNS - 1) + 4,
    "target two arms, in two Newton passes over three columns": 2 * 2 * 3,
    "influence values": 2 * 5,
    "balance and bounds": COLUMNS + 2 * 3,
}
# A row of a pass: the linear predictor, the score, half a Gram matrix, and about 60 for exp and log.
FIT_FLOPS = 2 * (2 * COLUMNS + COLUMNS * (COLUMNS + 1) // 2) + 60
# Fits see four fifths of the rows. The other steps take about a dozen exponentials or logarithms a row.
FLOPS = ROWS * (0.8 * FITS * NEWTON_PASSES * FIT_FLOPS + 12 * 30)


def flops_a_second() -> float:
    """Half that of a matrix product, since the kernels forgo fused multiply-adds to give the same bits."""
    matrix = np.ones((2000, 2000))
    other = matrix.copy()
    return 2000**3 / median_seconds(lambda: matrix @ other, 5)


def main() -> None:
    moved = 8 * ROWS * sum(COLUMNS_MOVED.values())
    memory, arithmetic = moved / copy_bandwidth(), FLOPS / flops_a_second()
    data = draw_paper(ROWS, np.random.default_rng(0))
    ours = median_seconds(lambda: estimate(our_study("point"), data), 5)
    print(f"Moving {moved / 1e9:.1f} GB takes {memory:.3f} s, and {FLOPS / 1e9:.1f} Gflop {arithmetic:.3f} s")
    print(f"The job takes {ours:.2f} s, {ours / max(memory, arithmetic):.1f}x the larger")


if __name__ == "__main__":
    main()
