"""Regressions, representers and bounds on a table of cells, straight from their definitions.

A representer is the target's mass on a cell over the observed mass there. Nothing here knows a propensity,
a score or an influence function, and masses may be complex, so that `tests.exact.plug_in` can differentiate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Stage(NamedTuple):
    given: list
    # Each gives one value a cell, from the cells' columns.
    sets: dict
    times: Callable = lambda cells: 1
    rows: Callable = lambda cells: True
    plus: Callable = lambda cells: 0


class Fit(NamedTuple):
    """One stage, with a row for each cell and a column for each set of masses."""

    residual: np.ndarray
    omega: np.ndarray


def _same(law, stage, *, moved):
    """Whether cell i, as it is or with the stage's columns set, has the inputs of cell j, one of its rows."""
    cells = law.cells
    new = {name: value(cells) if callable(value) else value for name, value in stage.sets.items()}
    at = cells | new if moved else cells
    same = np.ones((len(law.mass),) * 2, bool) & stage.rows(cells)
    for name in stage.given:
        same &= np.reshape(at[name], (-1, 1)) == cells[name]
    return same.astype(float)


def _column(values, law):
    return np.broadcast_to(np.nan_to_num(np.asarray(values, float)), len(law.mass))[:, None]


def _ratio(a, b):
    return a / np.where(b == 0, 1, b)


def mean(law, values):
    return (law.mass * values).sum(axis=0) / law.mass.sum(axis=0)


def conditional_mean(law, stage, values, *, moved=False):
    same = _same(law, stage, moved=moved)
    return _ratio(same @ (law.mass * values), same @ law.mass)


def solve(law, chain, outcome="Y"):
    """ψ, and each stage's fit."""
    cells, response, residuals = law.cells, _column(law.cells[outcome], law), []
    for stage in reversed(chain):
        rows = _column(stage.rows(cells), law)
        residuals.insert(0, rows * (response - conditional_mean(law, stage, response)))
        at_point = conditional_mean(law, stage, response, moved=True)
        response = _column(stage.plus(cells), law) + _column(stage.times(cells), law) * at_point
    omega, fits = 1, []
    for stage, residual in zip(chain, residuals, strict=True):
        arriving = _same(law, stage, moved=True).T @ (law.mass * omega * _column(stage.times(cells), law))
        omega = _ratio(arriving, _same(law, stage, moved=False) @ law.mass)
        fits.append(Fit(residual, omega))
    return mean(law, response), fits


def squares(law, members):
    """σ² and ν² of one regression. `members` are the derivative and the fit of each chain that shares it."""
    omega = sum(slope * fit.omega for slope, fit in members)
    return mean(law, members[0][1].residual ** 2), mean(law, omega**2)


def scale(law, regressions):
    """S = Σ σ ν."""
    return sum(np.sqrt(np.prod(squares(law, members), axis=0)) for members in regressions)


def point(a, given=("W",), **keys):
    return [Stage([*given, "A"], {"A": a}, **keys)]


def regime(first, second):
    return [Stage(["L1", "A1"], {"A1": first}), Stage(["L1", "A1", "L2", "A2"], {"A2": second})]


def risk(a):
    """By the second period, with the outcome Y2."""

    def alive(cells):
        return cells["Y1"] == 0

    second = Stage(["L1", "A1", "L2", "A2"], {"A2": a}, alive, alive, lambda cells: cells["Y1"])
    return [Stage(["L1", "A1"], {"A1": a}), second]


def mediation(a, b):
    return [Stage(["W", "A"], {"A": b}), Stage(["W", "A", "M"], {"A": a})]


def difference(law, first, second, shared, outcome="Y"):
    """ψ and the regressions of the difference of two chains, which have the stages `shared` in common."""
    (a, ones), (b, others) = solve(law, first, outcome), solve(law, second, outcome)
    regressions = []
    for t, (one, other) in enumerate(zip(ones, others, strict=True)):
        regressions += [[(1, one), (-1, other)]] if t in shared else [[(1, one)], [(-1, other)]]
    return a - b, regressions


def single(law, chain, outcome="Y"):
    value, fits = solve(law, chain, outcome)
    return value, [[(1, fit)] for fit in fits]
