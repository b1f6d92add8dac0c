"""The exact test. With saturated learners on a discrete table, every estimator must equal the plug-in
functional, and its influence values must equal that functional's numerical derivative.

The functionals here are forward sums over a probability table. They share no code with the product,
which regresses backwards, and they use no influence-function formula.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

from riesz_pipeline import estimate
from riesz_pipeline.results.names import row_name

SATURATED = {"learners": {"outcome": "cells", "representer": "cells"}, "folds": 1, "max_weight": None}


def table(levels, seed=0, leaves=()):
    """Every combination of the columns' levels, each a random number of times.

    `leaves` holds (column, value) pairs after which the rest of a row is empty.
    """
    random = np.random.default_rng(seed)
    cells = pd.DataFrame(product(*levels.values()), columns=list(levels), dtype=float)
    tilt = np.nan_to_num((cells - cells.mean()).to_numpy())
    counts = 1 + random.poisson(
        5 * expit(np.einsum("ij,jk,ik->i", tilt, random.normal(size=(len(levels),) * 2), tilt))
    )
    data = cells.loc[cells.index.repeat(counts)].sample(frac=1, random_state=seed).reset_index(drop=True)
    for name, value in leaves:
        data.loc[data[name] == value, list(levels)[list(levels).index(name) + 1 :]] = np.nan
    return data


class Law:
    """A distribution on rows. Its masses may be complex, for differentiation by a complex step."""

    def __init__(self, cells, mass):
        self.cells, self.mass = cells, mass

    def p(self, given=None, **event):
        """One probability for each column of masses."""
        if given:
            return self.p(**given | event) / self.p(**given)
        holds = np.ones(len(self.mass), bool)
        for name, value in event.items():
            holds &= self.cells[name] == value
        return self.mass[holds].sum(axis=0) / self.mass.sum(axis=0)

    def values(self, name):
        return [value for value in np.unique(self.cells[name]) if not np.isnan(value)]

    def mean(self, name, given):
        return sum(value * self.p(given, **{name: value}) for value in self.values(name))

    def over(self, name, given, then):
        """Σ_v P(name = v | given) · then(given and name = v)."""
        return sum(self.p(given, **{name: v}) * then(given | {name: v}) for v in self.values(name))


def plug_in(functional, data, weights=None):
    """The functional at the empirical law, and its derivative towards each row."""
    filled = data.fillna(-99)
    cell = filled.groupby(list(data), sort=False).ngroup().to_numpy()
    cells = {name: data[name].to_numpy()[np.unique(cell, return_index=True)[1]] for name in data}
    mass = np.bincount(cell, weights)
    mass = (mass / mass.sum())[:, None]
    step = 1e-20
    values = functional(Law(cells, mass + 1j * step * (np.eye(len(mass)) - mass)))
    return values[0].real, values.imag[cell] / step


def assert_exact(study, data, functionals, influence=True, tolerance=1e-7, *, given=None):
    """`functionals` maps each row's name, less its estimator, to a function of a `Law`.

    `given` is what the product reads, where that is not the table itself: its long form, or one with gaps.
    """
    results = estimate(SATURATED | study, data if given is None else given)
    weights, cluster = (study["columns"].get(role) for role in ("weights", "cluster"))
    w = np.ones(len(data)) if weights is None else (data[weights] / data[weights].mean()).to_numpy()
    groups = np.arange(len(data)) if cluster is None else pd.factorize(data[cluster])[0]
    plain = data.drop(columns=[name for name in (weights, cluster) if name])
    truths = {name: plug_in(functional, plain, w) for name, functional in functionals.items()}
    seen = set()
    for found in results.estimates:
        name = row_name(found).replace(f"/{found['estimator']}", "")
        if name not in truths:
            continue
        seen.add(name)
        value, derivative = truths[name]
        np.testing.assert_allclose(found["estimate"], value, atol=tolerance, err_msg=row_name(found))
        if influence:
            # In long data, a person's value stands in their first row alone.
            values = results.influence[row_name(found)].dropna()
            np.testing.assert_allclose(values, derivative, atol=100 * tolerance, err_msg=row_name(found))
            sums = np.bincount(groups, w * derivative)
            error = np.sqrt(len(sums) / (len(sums) - 1) * (sums**2).sum()) / len(data)
            np.testing.assert_allclose(found["std_error"], error, rtol=1e-5, atol=tolerance)
    assert seen == set(functionals)
    return results


def variations(*more):
    """Settings under which the estimate stays exact, with whether the influence values do too."""
    wrong = [{"outcome": "mean", "representer": "cells"}, {"outcome": "cells", "representer": "mean"}]
    forms = [
        {"link": link, "form": form} for link in ("logit", "identity") for form in ("weight", "covariate")
    ]
    return [
        *(({"representers": way}, True) for way in ("ratio", "direct")),
        *(
            ({"learners": wrong[0], "targeting": form, "representers": way}, False)
            for form in forms
            for way in ("ratio", "direct")
        ),
        *(({"learners": wrong[1], "representers": way}, False) for way in ("ratio", "direct")),
        *more,
    ]


def regime(policy, periods, censored=False, events=False):
    """The g-formula for columns L1, A1, [C1], [D1, Y1], L2, ... `policy(t, history)` sees the natural A_t."""

    def functional(law):
        def period(t, past):
            if t > periods:
                return 0 if events else law.mean("Y", past)
            with_level = lambda then: law.over(f"L{t}", past, then) if f"L{t}" in law.cells else then(past)  # noqa: E731
            return with_level(
                lambda h: (
                    law.over(f"A{t}", h, lambda n: treated(t, n | {f"A{t}": policy(t, n)}))
                    if f"A{t}" in law.cells
                    else treated(t, h)
                )
            )

        def treated(t, history):
            history = history | ({f"C{t}": 1} if censored else {})
            if not events:
                return period(t + 1, history)
            alive = law.p(history, **{f"D{t}": 0})
            hazard = law.p(history | {f"D{t}": 0}, **{f"Y{t}": 1})
            return alive * (hazard + (1 - hazard) * period(t + 1, history | {f"D{t}": 0, f"Y{t}": 0}))

        return period(1, {})

    return functional


def natural_mediation(a, b, outcome_given=None):
    def functional(law):
        def within(w):
            return law.over("M", w | {"A": b}, lambda m: law.mean("Y", m | {"A": a} | (outcome_given or {})))

        return law.over("W", {}, within)

    return functional


def mediation_terms(theta, name="effects", suffix=""):
    pairs = {"direct": ((1, 0), (0, 0)), "indirect": ((1, 1), (1, 0)), "total": ((1, 1), (0, 0))}
    return {
        f"{name}/term={term}{suffix}": lambda law, x=x, y=y: theta(*x)(law) - theta(*y)(law)
        for term, (x, y) in pairs.items()
    }


def in_order(order, a, b=None, *, start=None, horizon=None):
    """Draws each column in turn given the past, with every treatment so far at a, or at b for a mediator.

    A name's first letter is its role: A is a treatment, C is 1 for staying, M is a mediator, D is a
    competing event, and Y is the outcome, which is an event if it is numbered.
    """

    def draw(law, names, past):
        if not names or past.get(f"Y{horizon}") == 0:
            return 0
        name, *rest = names
        if name in past:
            return draw(law, rest, past)
        if name[0] in "AC":
            return draw(law, rest, past | {name: 1})
        arm = b if name[0] == "M" and b is not None else a
        given = {key: arm if key[0] == "A" else value for key, value in past.items()}
        if name == "Y":
            return law.mean(name, given)
        if name[0] in "DY":
            hazard = law.mean(name, given)
            return hazard * (name[0] == "Y") + (1 - hazard) * draw(law, rest, past | {name: 0})
        return law.over(name, given, lambda history: draw(law, rest, history))

    return lambda law: draw(law, list(order), start or {})


def effect_in_order(order, **keys):
    return lambda law: in_order(order, 1, **keys)(law) - in_order(order, 0, **keys)(law)


def reweighted(functional, given):
    """The functional of the law that the sample R gives, once each stratum has its phase-one mass."""

    def of_observed(law):
        strata = np.unique(
            np.nan_to_num([law.cells[name] for name in given], nan=-9), axis=1, return_inverse=True
        )[1]
        same, inside = (strata[:, None] == strata).astype(float), law.mass * law.cells["R"][:, None]
        return functional(Law(law.cells, inside * (same @ law.mass) / (same @ inside)))

    return of_observed
