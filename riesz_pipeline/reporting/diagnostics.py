"""How well a chain's held-out representers behave: their size, overlap and balance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, effective_size, is_constant, times
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.learners.encoding import indicators
from riesz_pipeline.notes import note
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.nuisances.weighting import Weighting, capped

Record = dict[str, Any]
# A weight this many times the typical one is extreme: with two equal arms, a propensity of 0.025.
EXTREME = 20
# Histograms and scales need no more rows than this.
_ENOUGH = 50_000


def diagnose(weighting: Weighting, source: Predictions, names: tuple[str, ...]) -> list[Record]:
    """One record for each stage, with its balance table inside."""
    data, uncapped, records = source.data, weighting.uncapped(source), []
    before = constant(1, data.size)
    for t, (stage, raw) in enumerate(zip(weighting.stages, uncapped, strict=True)):
        cap, typical = weighting.cap(data, t, raw), weighting.typical(data, t, raw)
        omega = capped(raw, cap)
        pulls = [times(before, stage.coefficient(term).evaluate(data)) for term in stage.terms]
        record = {"stage": names[t], "at_risk": int(stage.domain.holds(data).sum())} | _sizes(
            raw, cap, source.weights
        )
        record["share_poor_overlap"] = _share_beyond(
            weighting.at_terms(source, t, uncapped), pulls, EXTREME * typical
        )
        views = [point.apply(data) for point in stage.points]
        record["balance"] = list(_balance(stage.given, views, [omega, *pulls], source.weights))
        records.append(record)
        before = omega
    _warn(records)
    return records


def _sizes(raw: Array, cap: float, weights: Array) -> Record:
    rows = np.flatnonzero(raw)
    sizes = np.abs(raw.take(rows))
    over = np.count_nonzero(sizes > cap)
    sizes = np.minimum(sizes, cap) if over else sizes
    # Four decades at most, since a learned representer leaves dust where it should be zero.
    logs = np.log10(sizes[:: len(sizes) // _ENOUGH + 1]) if len(sizes) else np.zeros(1)
    logs = logs.clip(logs.max() - 4)
    counts, edges = np.histogram(logs, bins=30, range=(logs.min() - 0.02, logs.max() + 0.02))
    return {
        "following": len(rows),
        "effective_size": effective_size(sizes if is_constant(weights) else sizes * weights[rows]),
        "largest_weight": float(sizes.max(initial=0)),
        "cap": float(cap),
        "share_capped": over / max(1, len(rows)),
        "histogram": {"edges": (10**edges).tolist(), "shares": (counts / max(1, counts.sum())).tolist()},
    }


def _total(values: Array) -> float:
    return float(abs(values[0]) * len(values) if is_constant(values) else np.abs(values).sum())


def _share_beyond(omegas: list[Array], pulls: list[Array], limit: float) -> float:
    """The share of the target that would carry an extreme weight if it were observed."""
    beyond = total = 0.0
    for omega, pull in zip(omegas, pulls, strict=True):
        extreme = np.flatnonzero((omega > limit) | (omega < -limit))
        beyond += np.abs(pull[extreme]).sum()
        total += _total(pull)
    return float(beyond / total) if total else 0.0


def _features(given: tuple[str, ...], views: list[Dataset]) -> Iterator[tuple[str, list[Array]]]:
    data = views[0]
    for name in given:
        if data.kind(name).categorical:
            labels = (f"{name} = {data.kind(name).level(code)}" for code in (data.levels(name) or ())[1:])
            yield from zip(
                labels, map(list, zip(*(indicators(view, name) for view in views), strict=True)), strict=True
            )
        else:
            yield name, [view[name] for view in views]


def _balance(
    given: tuple[str, ...], views: list[Dataset], coefficients: list[Array], weights: Array
) -> Iterator[Record]:
    """Both sides of E[ω f(X)] = E[ω_previous Σ c f(X at the point)], for each feature f."""
    size = views[0].size
    ones = constant(1, size)
    target_mass = sum(_total(times(weights, c)) for c in coefficients[1:]) or 1.0
    for feature, values in [("(total weight)", [ones] * len(views)), *_features(given, views)]:
        sample = values[0][:: size // _ENOUGH + 1]
        sample = sample[~np.isnan(sample)]
        centre, scale = (
            (0.0, 1.0)
            if values[0] is ones or not len(sample)
            else (float(sample.mean()), float(sample.std()) or 1.0)
        )
        if np.isnan(values[0].min()):
            values = [np.where(np.isnan(column), centre, column) for column in values]
        observed, target, squares = kernels.identity_sums(values, coefficients, weights, centre)
        error = np.sqrt(max(squares - (observed - target) ** 2 / size, 0))
        unit = scale * target_mass
        yield {"feature": feature, "difference": (observed - target) / unit, "std_error": float(error / unit)}


def _warn(records: list[Record]) -> None:
    """Names only the worst stage of each kind, since later periods repeat the earlier ones' troubles."""
    worst = max(records, key=lambda record: record["share_capped"])
    if worst["share_capped"]:
        note(
            "capped_weights",
            f"{worst['share_capped']:.2%} of the weights in {worst['stage']} are capped at "
            f"{worst['cap']:.3g} (max_weight). This steadies the estimate and can bias it.",
        )
    worst = max(records, key=lambda record: record["share_poor_overlap"])
    if worst["share_poor_overlap"] > 0.01:
        note(
            "poor_overlap",
            f"Poor overlap: in {worst['stage']}, {worst['share_poor_overlap']:.0%} of the target would "
            f"need over {EXTREME} times the typical weight. The interval may be too narrow.",
        )
    worst = min(records, key=lambda record: record["effective_size"])
    if worst["effective_size"] < max(min(30, 0.2 * worst["at_risk"]), 0.1 * worst["following"]):
        note(
            "degenerate_weights",
            f"The weights have degenerated: in {worst['stage']} the effective sample size is "
            f"{worst['effective_size']:.0f}, of {worst['at_risk']:,} units at risk. "
            "Don't trust the interval.",
        )
    entries = [(record["stage"], entry) for record in records for entry in record["balance"]]
    stage, entry = max(entries, key=lambda pair: abs(pair[1]["difference"]) - 4 * pair[1]["std_error"])
    if abs(entry["difference"]) - 4 * entry["std_error"] > 0.1:
        note(
            "imbalance",
            f"In {stage} the weights miss the target on '{entry['feature']}' by "
            f"{abs(entry['difference']):.2f} standard units: poor overlap, or a poor representer learner.",
        )
