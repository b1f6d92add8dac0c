"""How well a chain's held-out representers behave: their size, overlap and balance."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from riesz_pipeline.arrays import count, nonzero
from riesz_pipeline.diagnostics.balance import ENOUGH_ROWS, balance
from riesz_pipeline.diagnostics.followers import check_followers
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.notes import warn
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.nuisances.maps import coefficients
from riesz_pipeline.nuisances.overlap import EXTREME, POOR, StageWeights, stage_weights
from riesz_pipeline.nuisances.weighting import Weighting
from riesz_pipeline.records import Balance, Weights


class StageDiagnosis(NamedTuple):
    """One stage's records. Their `target` is filled in by the run, since estimands share checkpoints."""

    weights: Weights
    balance: list[Balance]

    def stored(self) -> dict[str, Any]:
        """The diagnostics in the form that a checkpoint holds."""
        return self.weights.model_dump() | {"balance": [entry.model_dump() for entry in self.balance]}

    @classmethod
    def from_stored(cls, stored: dict[str, Any], target: str) -> "StageDiagnosis":
        """The reverse of `stored`, for the named target."""
        sizes = {key: value for key, value in stored.items() if key != "balance"}
        entries = [Balance.model_validate(entry | {"target": target}) for entry in stored["balance"]]
        return cls(Weights.model_validate(sizes | {"target": target}), entries)


def diagnose(chain: Chain, weighting: Weighting, source: Predictions) -> list[StageDiagnosis]:
    """Measures each stage's weights, and warns of the worst stage of each kind.

    Later periods repeat the earlier ones' troubles, so naming every one would add nothing.
    """
    stages, weighted = [], []
    for t, found in enumerate(stage_weights(weighting, source)):
        stage, name = chain.stages[t], chain.stage_name(t)
        sizes = _sizes(name, count(stage.domain.holds(source.data)), found)
        stages.append(StageDiagnosis(sizes, list(balance(stage, name, found, source))))
        weighted.append(found.omega != 0)
    in_target = reduce(np.logical_or, map(nonzero, coefficients(chain.stages[0], source)))
    _check_overlap([stage.weights for stage in stages])
    _check_effective_size([stage.weights for stage in stages], count(in_target) / source.data.size)
    # Outcome-adaptive weights leave some covariates unbalanced on purpose.
    if weighting.unscreened is None:
        _check_balance([entry for stage in stages for entry in stage.balance])
    check_followers(chain, source.data, weighted)
    return stages


def _sizes(name: str, at_risk: int, found: StageWeights) -> Weights:
    sizes = found.observed.sizes
    over = count(np.abs(found.observed.uncapped) > found.cap) if found.observed.binds else 0
    sample = found.omega[:: sizes.rows // ENOUGH_ROWS + 1]
    # Files can alternate their arms, so every k-th row may have no weight.
    sample = sample if 4 * np.count_nonzero(sample) >= min(sizes.rows, ENOUGH_ROWS) else found.omega
    # Four decades at most, since a learned representer leaves dust where it should be zero.
    logs = np.log10(np.abs(sample.compress(sample != 0))) if sizes.rows else np.zeros(1)
    logs = logs.clip(logs.max() - 4)
    counts, edges = np.histogram(logs, bins=30, range=(logs.min() - 0.02, logs.max() + 0.02))
    return Weights(
        target="",
        stage=name,
        at_risk=at_risk,
        following=sizes.rows,
        effective_size=sizes.effective,
        largest_weight=sizes.largest,
        cap=float(found.cap),
        share_capped=over / max(1, sizes.rows),
        share_poor_overlap=found.share_extreme,
        residual_stretch=found.inflation,
        histogram={"edges": (10**edges).tolist(), "shares": (counts / max(1, counts.sum())).tolist()},
    )


def _check_overlap(stages: list[Weights]) -> None:
    worst = max(stages, key=lambda stage: stage.share_capped)
    if worst.share_capped:
        warn("capped_weights", share=worst.share_capped, stage=worst.stage, cap=worst.cap)
    worst = max(stages, key=lambda stage: stage.share_poor_overlap)
    share, inflation = worst.share_poor_overlap, max(stage.residual_stretch for stage in stages)
    if share > POOR and inflation > 1:
        warn("poor_overlap", "widened", stage=worst.stage, share=share, times=EXTREME, inflation=inflation)
    elif share > POOR:
        warn("poor_overlap", stage=worst.stage, share=share, times=EXTREME)


def _check_effective_size(stages: list[Weights], target_share: float) -> None:
    """The weights need be worth no more units than the target has, as the few treated of an ATT."""
    worst = min(stages, key=lambda stage: stage.effective_size)
    target = target_share * worst.at_risk
    if worst.effective_size < max(min(30, 0.2 * target), 0.1 * min(worst.following, target)):
        warn("degenerate_weights", stage=worst.stage, size=worst.effective_size, at_risk=worst.at_risk)


def _check_balance(entries: list[Balance]) -> None:
    def beyond_chance(entry: Balance) -> float:
        return abs(entry.difference or 0) - 4 * (entry.std_error or 0)

    worst = max(entries, key=beyond_chance)
    if beyond_chance(worst) > 0.1:
        warn("imbalance", stage=worst.stage, feature=worst.feature, gap=abs(worst.difference or 0))
