"""Whether, with delayed entry, some of a policy's followers are under observation whenever events happen.

While none of them is, their hazard is unknown. Counting it as zero compares the arms over different spans.
"""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.time_axis import ENTRY, TimeAxis
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.notes import warn

# The hazard that the followers miss, in standard errors of their own, at which to warn and to refuse.
_NOTABLE, _DECISIVE = 0.5, 2.0
# A cumulative hazard that is notable however wide the interval is.
_LARGE_HAZARD = 0.1
# The first few entrants are never spread evenly, so an event or two among them says nothing.
_LEAST_EVENTS = 3


def check_entry(setting: Setting, following: Array, counted: Array) -> None:
    """Measures what the followers miss by the Nelson–Aalen hazard of all `counted` units at those times."""
    data, horizons = setting.data, setting.timeline.times
    axis = TimeAxis.of(data, horizons[-1])
    events, at_risk = _life_table(axis, counted, data.weights)
    share_unseen = _share_unseen(setting, axis, following)
    own_events, own_at_risk = _life_table(axis, following, np.ones(data.size))

    def by_horizon(values: Array) -> Array:
        return np.append(0, np.cumsum(values))[np.searchsorted(axis.times, horizons, side="right")]

    missed = by_horizon(share_unseen * np.divide(events, at_risk, out=0 * events, where=events > 0))
    count = by_horizon((share_unseen > 0) * _life_table(axis, counted, np.ones(data.size))[0])
    # One more event keeps the error above zero where the followers have none.
    error = np.sqrt(by_horizon(own_events / np.maximum(own_at_risk, 1) ** 2) + 1 / following.sum() ** 2)
    notable = (count >= _LEAST_EVENTS) & (missed > np.minimum(_NOTABLE * error, _LARGE_HAZARD))
    decisive = notable & (missed > _DECISIVE * error)
    if decisive.any():
        first = int(decisive.argmax())
        text = (
            f"an arm or subgroup has nobody under observation at the times of {count[first]:,.0f} of the "
            f"other units' events, so its risk by the time {horizons[first]} is unknown. Start the clock "
            "once every arm and subgroup has units that have entered: keep those who are still followed "
            "then, and count time and entry from then."
        )
        last = axis.times[(share_unseen > 0) & (events > 0)].max()
        first_entry = data[ENTRY][following].min()
        raise Refusal(Problem(text, f"a first entry at {first_entry:g}, and such events up to {last:g}"))
    if notable.any():
        first = int(notable.argmax())
        warn("unobserved_span", count=int(count[first]), time=horizons[first])


def _life_table(axis: TimeAxis, units: Array, weights: Array) -> tuple[Array, Array]:
    """Some units' events of any kind, and their number at risk, at each time."""
    length, weights = len(axis.times), weights * units
    event, competing = axis.process("event"), axis.process("competing event")
    events = event.counts(weights, length) + competing.counts(weights, length)
    return events.astype(float), event.at_risk(weights, length)


def _share_unseen(setting: Setting, axis: TimeAxis, following: Array) -> Array:
    """At each time, the share of the followers whose own arm has nobody at risk, and has someone later.

    Arms count apart because each has its own hazard, also under a policy that gives several treatments.
    """
    data, length = setting.data, len(axis.times)
    discrete = [np.nan_to_num(data[name]) for name in setting.timeline.treatments if data.levels(name)]
    arms = np.unique(np.column_stack([np.zeros(data.size), *discrete]), axis=0, return_inverse=True)[
        1
    ].ravel()
    share = np.zeros(length)
    for arm in np.unique(arms[following]):
        members = following & (arms == arm)
        empty = axis.process("event").at_risk(members.astype(float), length) == 0
        share += (empty & (np.arange(length) < axis.stop[members].max())) * members.sum() / following.sum()
    return share
