"""The columns of an additive model: slopes, curves, and their products with the treatment."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import combinations

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.methods.shrinkage import FREE, Terms
from riesz_pipeline.numerics import natural_splines, truncated_powers


class Family(IntEnum):
    """The kinds of term, each with penalties of its own."""

    UNPENALISED = FREE
    SLOPE = 1
    CURVE = 2
    SLOPE_BY_TREATMENT = 3
    CURVE_BY_TREATMENT = 4
    PRODUCT = 5


@dataclass(frozen=True)
class Curve:
    """What a natural cubic spline adds to a straight line, in a basis where ∫ f″² is proportional to |β|²."""

    knots: Array
    # From the columns 1, x and (x − knot)₊³ to the basis.
    transform: Array

    @classmethod
    def of(cls, x: Array, knots: Array) -> "Curve":
        """The basis that is uncorrelated with x in these rows, and whose variances add up to one."""
        natural = np.linalg.qr(natural_splines(knots).T)[0]
        roughness, directions = np.linalg.eigh(natural.T @ np.abs(knots[:, None] - knots) ** 3 @ natural)
        distinct = roughness > 1e-12 * roughness[-1]
        deltas = natural @ directions[:, distinct] / np.sqrt(roughness[distinct])
        pieces = _pieces(x, knots)
        line, splines = pieces[:2], deltas.T @ pieces[2:]
        explained = np.linalg.solve(line @ line.T, line @ splines.T)
        size = np.sqrt(np.sum((splines - explained.T @ line) ** 2) / len(x))
        return cls(knots, np.hstack([-explained.T, deltas.T]) / size)

    def __call__(self, x: Array) -> Array:
        """One row for each basis function. Beyond the outer knots they are constant."""
        return self.transform @ _pieces(x.clip(self.knots[0], self.knots[-1]), self.knots)


def _pieces(x: Array, knots: Array) -> Array:
    return np.vstack([np.ones(len(x)), x, truncated_powers(x, knots, 3)])


def _knots(x: Array, count: int) -> Array:
    """Every value, or else quantiles that are closer in the tails, where the values are far apart."""
    ordered = np.sort(x)
    # Rounding merges values that only floating point tells apart.
    values = np.unique(ordered.round(6))
    if len(values) <= count:
        return values
    levels = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    knots = np.unique(ordered[np.rint(levels * (len(x) - 1)).astype(int)].round(6))
    # A value that most rows share takes most of the quantiles.
    return knots if 2 * len(knots) > count else values[np.rint(levels * (len(values) - 1)).astype(int)]


class AdditiveBasis:
    """b(x) = (1, x_j, curve_j(x_j), a · x_j, a · curve_j(x_j)) on standardised columns, for treatments a.

    Treatments are multiplied by each other too. `products` adds x_j · x_k for each pair of covariates.
    """

    def __init__(
        self, design: Design, treatments: tuple[int, ...] = (), *, knots: int = 0, products: bool = False
    ) -> None:
        matrix = design.dense()
        self.varying = np.flatnonzero(np.ptp(matrix, axis=0) > 0).tolist()
        self.centres, self.scales = matrix.mean(axis=0), matrix.std(axis=0)
        self.treatments = [j for j in treatments if j in self.varying]
        self.products = products
        self.curves: dict[int, Curve] = {}
        for j, x in self._standardised(design).items() if knots else ():
            places = np.unique(_knots(x, knots))
            if len(places) > 2:
                self.curves[j] = Curve.of(x, places)
        families, self.columns_of_terms, blocks = zip(*self._blocks(design.take(np.arange(1))), strict=True)
        widths = [len(block) for block in blocks]
        self.terms = Terms(np.repeat(np.arange(len(blocks)), widths), np.array(families))

    def __call__(self, design: Design) -> Array:
        """The matrix B, with a row for each of the design's."""
        return np.concatenate([block for *_, block in self._blocks(design)]).T

    def _standardised(self, design: Design) -> dict[int, Array]:
        columns = design.dense_columns()
        return {j: (columns[j] - self.centres[j]) / self.scales[j] for j in self.varying}

    def _blocks(self, design: Design) -> Iterator[tuple[Family, tuple[int, ...], Array]]:
        """Each term's family, the columns that it reads, and its basis functions as rows."""
        slopes = {j: x[None] for j, x in self._standardised(design).items()}
        curves = {j: curve(slopes[j][0]) for j, curve in self.curves.items()}
        covariates = [j for j in slopes if j not in self.treatments]
        yield Family.UNPENALISED, (), np.ones((1, len(design)))
        for j, slope in slopes.items():
            # Shrinking the treatment's own slope would pull the effect towards zero.
            yield Family.UNPENALISED if j in self.treatments else Family.SLOPE, (j,), slope
        for j, curve in curves.items():
            yield Family.CURVE, (j,), curve
        for a in self.treatments:
            for j in covariates:
                yield Family.SLOPE_BY_TREATMENT, (a, j), slopes[a] * slopes[j]
                if j in curves:
                    yield Family.CURVE_BY_TREATMENT, (a, j), slopes[a] * curves[j]
        for a, b in combinations(self.treatments, 2):
            yield Family.SLOPE_BY_TREATMENT, (a, b), slopes[a] * slopes[b]
        for j, k in combinations(covariates, 2) if self.products else ():
            yield Family.PRODUCT, (j, k), slopes[j] * slopes[k]
