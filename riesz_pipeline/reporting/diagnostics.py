"""How well a chain's held-out representers behave: their size, overlap and balance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, effective_size, is_constant, times
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.learners.encoding import indicators
from riesz_pipeline.notes import note
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.nuisances.overlap import EXTREME, POOR, stage_weights, total_size
from riesz_pipeline.nuisances.weighting import Weighting
from riesz_pipeline.reporting.followers import check_followers

Record = dict[str, Any]
# Histograms and scales need no more rows than this.
_ENOUGH = 50_000


def diagnose(chain: Chain, weighting: Weighting, source: Predictions) -> list[Record]:
    """One record for each stage, with its balance table inside."""
    data, records, weighted = source.data, [], []
    for t, (stage, found) in enumerate(zip(chain.stages, stage_weights(weighting, source), strict=True)):
        weighted.append(found.omega != 0)
        views = [point.apply(data) for point in stage.points]
        records.append(
            {
                "stage": chain.stage_name(t),
                "at_risk": int(stage.domain.holds(data).sum()),
                **_sizes(found.uncapped, found.cap, source.weights),
                "share_poor_overlap": found.share_extreme,
                "residual_stretch": found.stretch,
                "balance": list(_balance(stage.given, views, [found.omega, *found.pulls], source.weights)),
            }
        )
    _warn(records)
    check_followers(chain, data, weighted)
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
    target_mass = sum(total_size(times(weights, c)) for c in coefficients[1:]) or 1.0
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
    if worst["share_poor_overlap"] > POOR:
        stretch = max(record["residual_stretch"] for record in records)
        widened = f" The standard error allows for that, with residuals scaled by up to {stretch:.2f}."
        note(
            "poor_overlap",
            f"Poor overlap: in {worst['stage']}, {worst['share_poor_overlap']:.0%} of the target would "
            f"need over {EXTREME} times the typical weight, so the estimate leans on extrapolation."
            + (widened if stretch > 1 else ""),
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
