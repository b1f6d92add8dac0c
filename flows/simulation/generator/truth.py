"""Each row's true value, from running the model under the row's policies. No estimator is involved."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from flows.simulation.generator.model import Intervention, Model, Offer, natural_course
from flows.simulation.generator.noise import Noise
from flows.simulation.generator.outcomes import Columns, Predictors
from flows.simulation.generator.questions import Spec
from riesz_pipeline.arrays import Array


def intervention(policy: Spec | str) -> Intervention:
    """A study's policy, as a change to the structural equation of the treatment."""
    if isinstance(policy, str):
        return natural_course

    def assign(offer: Offer) -> Array:
        lot, g = offer.noise[f"lot {offer.period}"], offer.propensity
        if "shift" in policy:
            return np.asarray(offer.natural + policy["shift"])
        if "window" in policy:
            return np.asarray(policy["window"] + policy["half_width"] * (2 * lot - 1))
        if "odds" in policy:
            return np.asarray(1.0 * (lot < policy["odds"] * g / (policy["odds"] * g + 1 - g)))
        if "set" in policy:
            return np.full(len(g), float(policy["set"]))
        # These are the generator's own two expressions, and never a user's.
        value = eval(policy.get("rule") or policy["chance"], {"where": np.where}, dict(offer.history))
        return np.asarray(1.0 * (value if "rule" in policy else lot < value))

    return assign


class World:
    """Many units with their noise, which every policy shares. So no effect gives a truth of exactly 0."""

    def __init__(self, model: Model, estimands: dict[str, Spec], units: Columns, noise: Noise) -> None:
        self.model, self.estimands, self.units, self.noise = model, estimands, units, noise
        self._kept: dict[str, Any] = {}

    def kept(self, key: Any, compute: Callable[[], Any]) -> Any:
        """The result of `compute`, which runs once for each key."""
        if repr(key) not in self._kept:
            self._kept[repr(key)] = compute()
        return self._kept[repr(key)]

    def under(self, policy: Spec | str, mediators: Spec | None = None) -> tuple[Columns, Predictors]:
        """Everyone's history and linear predictors under a policy."""
        second = intervention(mediators) if mediators else None
        return self.model.run(self.units, self.noise, intervention(policy), second)

    def expected(self, policy: Spec | str, row: Spec, mediators: Spec | None = None) -> Array:
        """Each unit's expected outcome under a policy, at the row's horizon."""
        horizon = row.get("time", row.get("period"))

        def compute() -> Array:
            return self.model.outcome.mean(self.under(policy, mediators)[1], horizon)

        return np.asarray(self.kept((policy, mediators, horizon), compute))

    def effect(self, row: Spec) -> Array:
        """Each unit's expected gain from treatment."""
        return self.expected({"set": 1}, row) - self.expected({"set": 0}, row)

    def weights(self, row: Spec) -> Array:
        """How much each unit counts in the row's subgroup."""
        return self.noise.weight * (self.units["G"] == row["subgroup"] if "subgroup" in row else 1)

    def average(self, values: Array, row: Spec, among: Array | float = 1) -> float:
        """The mean in the row's subgroup, with any further weights."""
        return float(np.average(values, weights=self.weights(row) * among))

    def mean(self, policy: Spec | str, row: Spec) -> float:
        """E[Y^d] for the row."""
        return self.average(self.expected(policy, row), row)

    def truth(self, name: str, row: Spec) -> float:
        """The true value of an estimand at the row's place on each axis. NaN if no model defines one."""
        spec = self.estimands[name]
        return TRUTHS[spec["kind"]](self, spec, row)


def _restricted_mean(world: World, spec: Spec, row: Spec) -> float:
    eta = world.under(spec["policy"])[1]
    return world.average(world.model.outcome.time_free(eta, row.get("time", row.get("period"))), row)


def _effect_among(level: int) -> "Truth":
    return lambda world, _, row: world.average(
        world.effect(row), row, world.under("natural")[0]["A1"] == level
    )


def _overlap_effect(world: World, _: Spec, row: Spec) -> float:
    g = world.model.propensity(world.units)
    return world.average(world.effect(row), row, g * (1 - g))


def _quantile(world: World, spec: Spec, row: Spec) -> float:
    outcomes = world.model.outcome.draw(world.under(spec["policy"])[1], world.noise["Y"])["Y"]
    return float(np.quantile(outcomes, row["level"], weights=world.weights(row), method="inverted_cdf"))


def _average_quantile(world: World, spec: Spec, row: Spec) -> float:
    # The outcome falls as its noise rises, so each unit's own quantile is its outcome at the noise 1 − level.
    own = world.model.outcome.draw(world.under(spec["policy"])[1], np.array(1 - row["level"]))["Y"]
    return world.average(own, row)


def _shift_curve(world: World, spec: Spec, row: Spec) -> float:
    if "shift" in row:
        return world.mean({"shift": row["shift"]}, row)
    return float(
        np.polyfit(spec["shifts"], [world.mean({"shift": each}, row) for each in spec["shifts"]], 1)[0]
    )


CONTRASTS: dict[str, Callable[[float, float], float]] = {
    "difference": lambda a, b: a - b,
    "ratio": lambda a, b: a / b,
    "odds_ratio": lambda a, b: a * (1 - b) / (b * (1 - a)),
}


def _contrast(world: World, spec: Spec, row: Spec) -> float:
    return CONTRASTS[spec["kind"]](*(world.truth(name, row) for name in spec["of"]))


def _arms(world: World, spec: Spec, row: Spec) -> float:
    own, reference = (world.mean({"set": level}, row) for level in (row["arm"], spec["reference"]))
    return own if row["term"] == "mean" else CONTRASTS[spec["contrast"]](own, reference)


def _mediation(world: World, _: Spec, row: Spec) -> float:
    ends = {"direct": ((1, 0), (0, 0)), "indirect": ((1, 1), (1, 0)), "total": ((1, 1), (0, 0))}[row["term"]]
    high, low = (world.expected({"set": a}, row, {"set": b}) for a, b in ends)
    return world.average(high - low, row)


def _structural_model(world: World, _: Spec, row: Spec) -> float:
    return world.truth("off", row) if row["term"] == "intercept" else world.average(world.effect(row), row)


def _projection(world: World, spec: Spec, row: Spec) -> float:
    """Regresses the effects on X, or on SciPy's natural spline, whose truth is its fit `at` a value."""
    is_line, p = spec["onto"] == ["X"], world.units["P"]
    knots = world.kept("knots", lambda: np.quantile(p, [0.05, 0.5, 0.95]))

    def basis(x: Array) -> Array:
        spline, inside = CubicSpline(knots, np.eye(3), bc_type="natural"), np.clip(x, knots[0], knots[-1])
        return np.asarray(spline(inside) + spline(inside, 1) * (x - inside)[..., None])

    def fit() -> Array:
        x = np.column_stack([np.ones(len(p)), world.units["X"]]) if is_line else basis(p)
        weighted = x.T * world.weights(row)
        return np.linalg.solve(weighted @ x, weighted @ world.effect(row))

    beta = world.kept((is_line, [row.get(axis) for axis in ("subgroup", "time", "period")]), fit)
    if is_line:
        return float(beta[int(row["term"] != "intercept")])
    return float(basis(np.array(row["at"])) @ beta) if "at" in row else np.nan


def _learned_rule(world: World, _: Spec, row: Spec) -> float:
    """The value of the folds' rules. `row["rule"]` has the share of each group that they treat."""
    if row["term"] == "share treated":
        return np.nan
    treated = np.array(row["rule"])[world.units["G"].astype(int)]
    value = world.average(world.expected({"set": 0}, row) + treated * world.effect(row), row)
    rivals = {
        "value": 0,
        "against all": world.mean({"set": 1}, row),
        "against none": world.mean({"set": 0}, row),
    }
    return value - rivals[row["term"]]


def shares_treated(table: pd.DataFrame, groups: Array) -> list[float]:
    """The share of each group that a learned rule treats, from the results' table of rows."""
    treated = table.filter(like="treated by the rule").mean(axis=1).dropna()
    return [float(treated[groups[treated.index] == group].mean()) for group in range(3)]


Truth = Callable[[World, Spec, Spec], float]
# A kind of estimand joins the generator with a line here, and a question that asks for it.
TRUTHS: dict[str, Truth] = {
    "mean": lambda world, spec, row: world.mean(spec["policy"], row),
    "restricted_mean": _restricted_mean,
    "ate": lambda world, _, row: world.average(world.effect(row), row),
    "att": _effect_among(1),
    "atc": _effect_among(0),
    "ato": _overlap_effect,
    "quantile": _quantile,
    "average_quantile": _average_quantile,
    "shift_curve": _shift_curve,
    "odds_curve": lambda world, _, row: world.mean({"odds": row["odds"]}, row),
    "dose_response": lambda world, spec, row: world.mean(
        {"window": row["dose"], "half_width": spec["half_width"]}, row
    ),
    "arms": _arms,
    "learned_rule": _learned_rule,
    "mediation": _mediation,
    "custom": lambda world, _, row: world.mean({"set": 1}, {"period": 2} | row),
    "msm": _structural_model,
    "projection": _projection,
    "function": lambda world, _, row: 1 - world.truth("first", row) / world.truth("second", row),
    **dict.fromkeys(CONTRASTS, _contrast),
}
