"""Warnings about the units that follow a policy. One arm or subgroup can be thin in a large study."""

import numpy as np

from riesz_pipeline.arrays import Array, both
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.estimands.follow_up import TimedOutcome
from riesz_pipeline.estimands.reachable_rows import support
from riesz_pipeline.notes import warn
from riesz_pipeline.nuisances.maps import UNIT, binary_scales

# For one arm, these are half of what a whole study needs to go without a warning.
FEW_EVENTS, FEW_CLUSTERS = 10, 5


def check_followers(chain: Chain, data: Dataset, weighted: list[Array]) -> None:
    """`weighted` marks each stage's rows that have any weight. A learned representer can spill over."""
    following = [
        both(rows, data.counted) & support(chain.stages[:t], data) for t, rows in enumerate(weighted, 1)
    ]
    if not following[-1].any():
        return
    if isinstance(chain.outcome, TimedOutcome):
        chain = chain.but(outcome=chain.outcome.but(restricted=False))
    outcomes = chain.outcome.evaluate(data)
    scale = binary_scales(chain, data)[-1] or UNIT
    levels = (following[-1] & (outcomes == level) for level in (scale.high, scale.low))
    events, others = (int(np.count_nonzero(rows)) for rows in levels)
    if events + others == np.count_nonzero(following[-1]):
        _check_events(chain, data, following, events, others)
    if data.clusters is not None:
        clusters = np.count_nonzero(np.bincount(data.clusters[following[-1]]))
        if clusters < FEW_CLUSTERS:
            warn("few_clusters", "followers", count=clusters)


def _check_events(chain: Chain, data: Dataset, following: list[Array], events: int, others: int) -> None:
    # Along a risk curve, each period's events are what the next stage adds.
    earlier = [
        np.count_nonzero(rows & (stage.plus.evaluate(data) == 1))
        for rows, stage in zip(following, chain.stages[1:], strict=False)
        if stage.plus is not None
    ]
    fewest = min(sum(earlier) + events, others)
    thin = np.count_nonzero(np.cumsum(earlier) < FEW_EVENTS)
    if fewest == 0:
        warn("rare_outcome", "none")
    elif fewest < FEW_EVENTS:
        warn("rare_outcome", "followers", count=fewest)
    elif thin:
        warn("rare_outcome", "early", count=FEW_EVENTS, horizon=f"period {thin}")
