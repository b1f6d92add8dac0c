"""The arms of a simulated study, each unit's chance of each, and the draw."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from riesz_pipeline.arrays import Array, expit
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.cohort.allocation import shares_by_stratum
from riesz_pipeline.cohort.clusters import varies_within
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.propensity import known_propensities
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.notes import guess
from riesz_pipeline.simulation.columns import coded
from riesz_pipeline.simulation.regression import coefficients, main_terms
from riesz_pipeline.simulation.sampling import Resample, Resampler
from riesz_pipeline.simulation.scope import cannot_draw, treatment_of
from riesz_pipeline.study.fields import Level, as_list
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import timeline

# Chances that are written to two decimals may add up to this much more or less than 1.
_ROUNDING = 0.02


@dataclass(frozen=True)
class Allocation:
    """How the treatment `name` is given. Arms are counted in the order of `codes`."""

    name: str
    kind: Kind
    codes: Array
    control: int
    # One row a unit of the data, and one column an arm.
    chances: Array
    is_blocked: bool
    to_clusters: bool

    @classmethod
    def of(cls, study: Study, data: Dataset, sampling: Resampler, weights: Array) -> "Allocation":
        """The chances are those that the study states, or else its blocks' shares, or else a fit's."""
        name = treatment_of(study)
        is_recorded = name in data.columns
        kind, codes = _recorded_arms(data, name) if is_recorded else _planned_arms(study, name)
        to_clusters = _to_clusters(study, data, sampling)
        givers = sampling.clusters if to_clusters else np.arange(data.size)
        if study.propensity is not None:
            chances = _stated(study, data, kind, codes)
        elif study.randomisation:
            chances = _block_shares(data[name], codes, sampling)
        else:
            chances = _fitted(study, data, codes, givers, weights)
        if any(varies_within(column, givers) for column in chances.T):
            raise Refusal("simulation.assigned_to: whole clusters need one propensity each. Choose `units`.")
        named = (kind.code(level) for level in (*_named(study, "control", "reference"), 0))
        control = next((codes.tolist().index(code) for code in named if code in codes.tolist()), 0)
        return cls(name, kind, codes, control, chances, bool(study.randomisation), to_clusters)

    def draw(self, sample: Resample, rng: np.random.Generator) -> Array:
        """Each unit's arm."""
        givers = sample.clusters if self.to_clusters else np.arange(len(sample.rows))
        first = np.unique(givers, return_index=True)[1]
        chances, places = self.chances[sample.rows[first]], rng.random(len(first))
        if self.is_blocked:
            # Evenly spaced places in a random order give each block's arms their planned sizes.
            block = np.unique(np.column_stack([sample.blocks[first], chances]), axis=0, return_inverse=True)[
                1
            ]
            block = block.ravel()
            sizes, order = np.bincount(block), np.lexsort((places, block))
            rank = np.argsort(order) - (np.cumsum(sizes) - sizes)[block]
            places = (rank + rng.random(len(sizes))[block]) / sizes[block]
        return np.sum(places[:, None] >= np.cumsum(chances, axis=1)[:, :-1], axis=1)[givers]


def _named(study: Study, *keys: str) -> Iterator[Level]:
    """The levels that the estimands or their policies write under these keys."""
    for spec in study.estimands.values():
        for part in (spec, getattr(spec, "policy", None)):
            for key in keys:
                if key in getattr(part, "model_fields_set", ()):
                    written = as_list(getattr(part, key))
                    yield from (level for level in written if isinstance(level, str | int | float))


def _recorded_arms(data: Dataset, name: str) -> tuple[Kind, Array]:
    levels = data.levels(name)
    if levels is None:
        raise cannot_draw(f"the continuous dose '{name}'")
    if len(levels) < 2:
        raise Refusal(f"simulation: '{name}' has one level. Leave it empty or out, and state `propensity`.")
    return data.kind(name), np.array(levels)


def _planned_arms(study: Study, name: str) -> tuple[Kind, Array]:
    """The arms of a trial that has not begun: those that the study names, or else 0 and 1."""
    if study.propensity is None:
        raise Refusal(
            f"simulation: the data has no values of '{name}', so state its chances in `propensity`."
        )
    stated = as_list(study.propensity)[0]
    levels = list(
        stated if isinstance(stated, dict) else _named(study, "treated", "control", "reference", "set")
    )
    if not isinstance(stated, dict) and set(levels) <= {0, 1}:
        levels = [0, 1]
    kind, codes = coded(levels)
    if len(set(codes)) < 2:
        raise Refusal(
            f"propensity: the data has no values of '{name}', so map each level to its probability."
        )
    return kind, np.unique(codes)


def _to_clusters(study: Study, data: Dataset, sampling: Resampler) -> bool:
    assert study.simulation is not None
    stated, name = study.simulation.assigned_to, treatment_of(study)
    if not study.columns.cluster:
        if stated == "clusters":
            raise Refusal("simulation.assigned_to: `clusters` needs columns.cluster.")
        return False
    varies = name in data.columns and varies_within(data[name], sampling.clusters)
    if stated == "clusters" and varies and study.propensity is None:
        raise Refusal(f"simulation.assigned_to: '{name}' varies within clusters, so state `propensity`.")
    if stated is None and not varies:
        guess("Each cluster gets one treatment for all its units (simulation.assigned_to).")
    return stated == "clusters" if stated else not varies


def _stated(study: Study, data: Dataset, kind: Kind, codes: Array) -> Array:
    """The study's `propensity`, read as an analysis reads it."""
    name = treatment_of(study)
    with_arms = Dataset(
        data.columns | {name: np.resize(codes, data.size)}, data.kinds | {name: kind}, data.size
    )
    unblocked = study.model_copy(update={"randomisation": None})
    known = dict(known_propensities(Setting(unblocked, timeline(study), with_arms), 1))
    if known.keys() != set(codes.tolist()):
        raise Refusal(f"propensity: give a chance for each level that '{name}' has, and for no other.")
    chances = np.column_stack([known[code].evaluate(with_arms) for code in codes.tolist()])
    totals = chances.sum(axis=1, keepdims=True)
    if not ((chances >= 0).all() and (np.abs(totals - 1) <= _ROUNDING).all()):
        raise Refusal("propensity: each unit's chances must be known, be at least 0, and add up to 1.")
    return chances / totals


def _block_shares(treatment: Array, codes: Array, sampling: Resampler) -> Array:
    """Each arm's share of the trial, or of each stratum if the strata allocate in different ratios."""
    known = np.flatnonzero(~np.isnan(treatment))
    first = known[np.unique(sampling.clusters[known], return_index=True)[1]]
    counts = np.zeros((sampling.blocks.max() + 1, len(codes)))
    np.add.at(counts, (sampling.blocks[first], np.searchsorted(codes, treatment[first])), 1)
    shares, seen = np.tile(counts.sum(axis=0) / counts.sum(), (len(counts), 1)), counts.any(axis=1)
    if (own := shares_by_stratum(counts[seen])) is not None:
        shares[seen] = own
    return shares[sampling.blocks]


def _fitted(study: Study, data: Dataset, codes: Array, givers: Array, weights: Array) -> Array:
    """Logistic regressions on the main terms, or on their means in each cluster if clusters are treated."""
    treatment, sizes = data[treatment_of(study)], np.bincount(givers)
    terms = main_terms(data, timeline(study).history(1), weights)
    means = np.zeros((len(sizes), terms.shape[1]))
    np.add.at(means, givers, terms / sizes[givers, None])
    arms, known = np.full(len(sizes), np.nan), ~np.isnan(treatment)
    arms[givers[known]] = treatment[known]
    seen, mean_weights = ~np.isnan(arms), np.bincount(givers, weights) / sizes
    # Each arm in turn is set against those after it, so that the chances add up to 1.
    chances, left = [], np.ones(len(sizes))
    for code in codes[:-1]:
        among = seen & (arms >= code)
        is_arm = (arms[among] == code).astype(float)
        share = np.average(is_arm, weights=mean_weights[among])
        if terms.size:
            intercept, slopes = coefficients(means[among], is_arm, mean_weights[among])
            share = expit(intercept + means @ slopes)
        chances.append(left * share)
        left = left - chances[-1]
    return np.column_stack([*chances, left])[givers]
