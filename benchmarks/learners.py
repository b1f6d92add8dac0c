"""Each learner's error against a known regression, and its cost. The default library rests on this.

python -m benchmarks.learners [ROWS ...]
"""

import sys
import time
from collections import defaultdict

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier

from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.library import Library, Member
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.stack import fit_stack
from riesz_pipeline.threads import computing

SHAPES = {
    "linear": lambda x: 0.6 * x[0] - 0.5 * x[1] + 0.3 * x[2],
    "products": lambda x: 0.6 * x[1] - 0.5 * x[2] + 0.5 * (x[3] > 0) * x[4] - 0.4 * x[0] * x[1],
    "curves": lambda x: np.sin(2 * x[0]) + 0.8 * np.abs(x[1]) - 0.7 + 0.3 * x[2] * x[3],
    "steps": lambda x: 1.2 * (x[0] > 0.5) - 1.5 * (x[1] > 0) * (x[2] < 0.3) + 0.6 * (x[3] < -1),
}
LIBRARIES: dict[str, Library] = {
    "glm": (Member("glm"),),
    "glmnet": (Member("glmnet", {"interactions": True}),),
    "gam": (Member("gam", {"interactions": True}),),
    "hal": (Member("hal"),),
    "mars": (Member("mars"),),
    "gbm": (Member("gbm"),),
    "scikit-learn's boosting": (
        Member(
            "hist",
            estimator=HistGradientBoostingClassifier(
                learning_rate=0.2, max_leaf_nodes=6, max_iter=500, early_stopping=True
            ),
        ),
    ),
    "forest": (Member("forest"),),
    "the default stack": (),
}
# The data sets that each surface is averaged over, by the number of rows.
REPEATS = {400: 6, 1600: 4, 8000: 1}


def measure(library: Library, shape: str, rows: int, seed: int) -> tuple[float, float]:
    """The mean squared error against the true probabilities on new rows, and the CPU seconds of the fit."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(6, rows + 5000))
    truth = expit(SHAPES[shape](x))
    data = Dataset({str(j): column for j, column in enumerate(x)}, {}, x.shape[1])
    training = np.arange(rows)
    loss = SquaredError(np.ones(rows), random.binomial(1, truth[:rows]).astype(float), binomial=True)
    encoder = Encoder(data, tuple(data.columns), library, training, loss.weights)
    start = time.process_time()
    with computing(1):
        stack = fit_stack(library, encoder, encoder.design(data, training), loss, None, seed)
    seconds = time.process_time() - start
    predicted = stack(encoder.design(data, np.arange(rows, data.size)))
    return float(np.mean((predicted - truth[rows:]) ** 2)), seconds


def main(sizes: list[int]) -> None:
    """Prints a Markdown table, with a row for each size and learner."""
    print(
        "| Rows | Learner | " + " | ".join(SHAPES) + " | ms a fit |\n|--:|:--|" + "--:|" * (len(SHAPES) + 1)
    )
    for rows in sizes:
        repeats = REPEATS.get(rows, 1)
        for name, library in LIBRARIES.items():
            found = defaultdict(list)
            for shape in SHAPES:
                found[shape] = [
                    measure(library, shape, rows, seed) for seed in range(repeats if name != "forest" else 1)
                ]
            errors = [f"{np.sqrt(np.mean([error for error, _ in runs])):.3f}" for runs in found.values()]
            cost = 1000 * np.median([seconds for runs in found.values() for _, seconds in runs])
            print(f"| {rows:,} | {name} | " + " | ".join(errors) + f" | {cost:.0f} |", flush=True)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or list(REPEATS))
