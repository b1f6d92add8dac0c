"""The stack's weights under a quadratic loss: non-negative, and adding up to one."""

import numpy as np

from riesz_pipeline.arrays import Array


def best_mixture(predictions: Array, quadratic: Array, linear: Array) -> Array:
    """Minimises Σ (quadratic · f² − 2 linear · f) over convex combinations f of the predictions."""
    # The weights add up to one, so what the learners share can be taken out. That keeps the sums accurate.
    centre = np.median(predictions, axis=0)
    deviations = predictions - centre
    gram = (deviations * quadratic) @ deviations.T
    scale = np.trace(gram)
    if not scale > 0:
        return np.eye(len(gram))[0]
    cross = deviations @ (linear - quadratic * centre)
    return _on_simplex(gram / scale + 1e-10 * np.eye(len(gram)), cross / scale)


def _on_simplex(gram: Array, cross: Array) -> Array:
    """Minimises bᵀGb − 2 cᵀb by active sets, from the best single learner. No step raises the loss."""
    weights = np.eye(len(gram))[np.argmin(gram.diagonal() - 2 * cross)]
    for _ in range(10 * len(gram)):
        slopes = gram @ weights - cross
        entering = np.argmin(np.where(weights > 0, np.inf, slopes))
        if weights[entering] > 0 or slopes[entering] >= slopes @ weights - 1e-13:
            break
        members = (weights > 0) | (np.arange(len(gram)) == entering)
        while ((best := _adding_to_one(gram, cross, members)) < 0).any():
            # Goes towards it until a weight reaches zero, and that learner leaves.
            room = np.divide(weights, weights - best, out=np.full(len(gram), np.inf), where=best < 0)
            weights = (weights + room.min() * (best - weights)).clip(0)
            members[room.argmin()] = False
        weights = best
    return weights / weights.sum()


def _adding_to_one(gram: Array, cross: Array, members: Array) -> Array:
    """The best weights of any sign for `members`, by Lagrange's equations."""
    ones = np.ones((1, members.sum()))
    system = np.block([[gram[np.ix_(members, members)], ones.T], [ones, 0]])
    weights = np.zeros(len(gram))
    weights[members] = np.linalg.solve(system, np.append(cross[members], 1))[:-1]
    return weights
