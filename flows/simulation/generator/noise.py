"""The exogenous noise of a structural model.

A design changes only how units' noises depend on each other, or how often each is sampled. Every unit
keeps the same law, so the truth is the same under all designs.
"""

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from riesz_pipeline.arrays import Array

# The shares of a variable's latent variance that are common to a cluster, and due to a site's prognosis.
# Each is large enough that ignoring it would more than double or halve a mean's variance.
_IN_CLUSTER, _IN_SITE = 0.15, 0.8


class Noise(dict[str, Array]):
    """One uniform number for each unit and variable, drawn when it is first asked for."""

    def __init__(self, size: int, random: Generator, cluster: Array | None = None) -> None:
        self.size, self.random, self.cluster = size, random, cluster
        self.weight = np.ones(size)

    def __missing__(self, variable: str) -> Array:
        if self.cluster is None:
            return self.setdefault(variable, self.random.random(self.size))
        shared = self.random.normal(size=self.size)[self.cluster]
        return self.setdefault(variable, _mixed(shared, self.random.normal(size=self.size), _IN_CLUSTER))

    @property
    def sampling_unit(self) -> Array:
        """Each unit's cluster, or its own number."""
        return np.arange(self.size) if self.cluster is None else self.cluster

    def normal(self, variable: str) -> Array:
        """The variable's noise as a standard normal number."""
        return np.asarray(ndtri(self[variable]))

    def stratify(self, variable: str, count: int) -> Array:
        """Samples equally from `count` bands of a variable, and gives each unit's band."""
        stratum = self.sampling_unit % count
        self[variable] = (stratum + self[variable]) / count
        return stratum

    def oversample(self, variable: str, below: float | Array, share: float) -> None:
        """Draws this `share` of the sample from the units whose noise is `below` a value, under weights."""
        u = self[variable]
        stretch = np.where(u < share, below / share, (1 - below) / (1 - share))
        self[variable] = below + (u - share) * stretch
        self.weight = self.weight * stretch

    def randomise_in_blocks(self, treatment: str, outcome: str) -> Array:
        """Balances the treatment within four sites that differ in prognosis, and gives each unit's site."""
        count = self.sampling_unit.max() + 1
        prognosis = self.random.normal(size=count)
        site, place = (4 * ndtr(prognosis)).astype(int), np.empty(count)
        for members in (np.flatnonzero(site == each) for each in range(4)):
            place[members] = (self.random.permutation(len(members)) + self.random.random()) / len(members)
        self[treatment] = place[self.sampling_unit]
        self[outcome] = _mixed(prognosis[self.sampling_unit], self.normal(outcome), _IN_SITE)
        return np.asarray(site[self.sampling_unit])


def _mixed(shared: Array, own: Array, share: float) -> Array:
    return np.asarray(ndtr(np.sqrt(share) * shared + np.sqrt(1 - share) * own))
