"""A chain's cumulative representers, assembled from their pieces and capped."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, is_constant, times
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import OBSERVED, Point
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Stage
from riesz_pipeline.notes import note
from riesz_pipeline.nuisances.base import Need, Predictions
from riesz_pipeline.nuisances.ratios import Piece
from riesz_pipeline.values import Value

# Beyond this, squared weights overflow, and the estimate has long since stopped meaning anything.
_LARGEST = 1e100


class Weighting(Value):
    stages: tuple[Stage, ...]
    pieces: tuple[tuple[Piece, ...], ...]
    # Whether a stage's pieces give a factor α_t of ω_t = Π α, rather than ω_t itself.
    sequential: bool
    max_weight: float | str | None

    def needs(self, at_terms: bool = False) -> Iterable[Need]:
        for stage, pieces in zip(self.stages, self.pieces, strict=True):
            for point in stage.points if at_terms else (OBSERVED,):
                yield from (need for piece in pieces for need in piece.needs(point))

    def part(self, start: int, stop: int) -> "Weighting":
        return self.but(stages=self.stages[start:stop], pieces=self.pieces[start:stop])

    def factor(self, source: Predictions, t: int, point: Point | None = None) -> Array:
        """At a term's point the unit is taken to be observed, so only the domain masks it."""
        mask = (self.stages[t].rows if point is None else self.stages[t].domain).evaluate(source.data)
        return reduce(times, (piece.values(source, point or OBSERVED) for piece in self.pieces[t]), mask)

    def uncapped(self, source: Predictions) -> list[Array]:
        factors = [self.factor(source, t) for t in range(len(self.stages))]
        return kernels.running_products(factors) if self.sequential and len(factors) > 1 else factors

    def at_terms(self, source: Predictions, t: int, uncapped: list[Array]) -> list[Array]:
        before = uncapped[t - 1] if self.sequential and t else constant(1, source.data.size)
        return [times(before, self.factor(source, t, term.point)) for term in self.stages[t].terms]

    def typical(self, data: Dataset, t: int, omega: Array) -> float:
        """The mean size that the non-zero weights would have under perfect overlap."""
        scale = 1.0
        for stage in self.stages[: t + 1]:
            if ("scale", stage) not in data.memo:
                sizes = [term.times.evaluate(data) for term in stage.terms]
                domain = stage.domain.holds(data)
                data.memo["scale", stage] = sum(
                    np.abs(c[:1] if is_constant(c) else c[domain]).mean() for c in sizes
                )
            scale *= data.memo["scale", stage]
        return scale * data.size / max(1, int(np.count_nonzero(omega)))

    def cap(self, data: Dataset, t: int, omega: Array) -> float:
        if not isinstance(self.max_weight, str):
            return self.max_weight or np.inf
        # √m ln m / 5 grows fast enough for the bias to vanish (Gruber, Phillips, Lee and van der Laan 2022).
        count = max(1, int(np.count_nonzero(omega)))
        return self.typical(data, t, omega) * max(10, np.sqrt(count) * np.log(count) / 5)

    def cumulative(self, source: Predictions) -> list[Array]:
        omegas = self.uncapped(source)
        return [capped(omega, self.cap(source.data, t, omega)) for t, omega in enumerate(omegas)]


def capped(omega: Array, cap: float, announce: bool = False) -> Array:
    largest = max(omega.max(), -omega.min())
    if not min(largest, cap) < _LARGEST:
        raise Refusal(
            "a weight is infinite: a fitted probability is zero for something that was observed, or "
            "the product over periods overflows. Set max_weight, or use a smoother representer learner."
        )
    if announce and largest > cap:
        note("capped_weights", "Some products of weights are capped while fitting (max_weight).")
    return omega.clip(-cap, cap) if largest > cap else omega
