"""One probability model for many periods, fitted on their rows stacked together."""

from dataclasses import replace

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import FOLD_GROUP, Dataset
from riesz_pipeline.dataset.formulas import EVERYONE, Constant, Formula, Point
from riesz_pipeline.estimands.chain import Names
from riesz_pipeline.nuisances.base import Fitted, Fold, Need, Nuisance, Predictions
from riesz_pipeline.nuisances.factors import WeightFactor
from riesz_pipeline.values import Value

# The period's number: an input of the fit, and the part of a point that says which period is asked about.
PERIOD = "@@period"


class Input(Value):
    """One input of a pooled fit: its name in the stacked rows, and the same in words."""

    name: str
    words: str


class Layer(Value):
    """One period's part of the stack: P(event | sources) among `rows`."""

    period: int
    rows: Formula
    event: Formula
    # For each input, the column that holds it in this period, or the number that stands there.
    sources: tuple[str | float, ...]

    @property
    def columns(self) -> Names:
        """The data's columns that this period reads."""
        return tuple(source for source in self.sources if isinstance(source, str))

    @property
    def marker(self) -> Formula:
        """The value of `PERIOD` in a point that asks about this period."""
        return Constant(float(self.period))


class PooledProbability(Nuisance):
    """P(event_t | inputs_t, t), as one function for all the layers. `given` has every layer's columns."""

    inputs: tuple[Input, ...]
    layers: tuple[Layer, ...]

    @property
    def sees(self) -> Names:
        return tuple(entry.words for entry in self.inputs)

    def fit(self, fold: Fold) -> Fitted:
        stacked, events = self._stacked(fold)
        rows = stacked.required_rows(EVERYONE)
        loss = stacked.squared_error(rows, events, binomial=True)
        model = stacked.regress(self.library, tuple(entry.name for entry in self.inputs), rows, loss)
        fold.reports = stacked.reports
        layers = {layer.marker: layer for layer in self.layers}

        def predict(point: Point, wanted: Array) -> Array:
            *changes, (_, marker) = point.changes
            layer = layers[marker]
            inside = np.flatnonzero(layer.rows.holds(fold.data)[wanted])
            columns = self._aligned(layer, Point(tuple(changes)).apply(fold.data), wanted[inside])
            # With the stack's memo, these rows are coded by the levels of all periods.
            data = replace(stacked.data, columns=columns, size=len(inside))
            values = np.zeros(len(wanted))
            if len(inside):
                values[inside] = model.stack(model.encoder.design(data, np.arange(len(inside))))
            return values

        return predict

    def _aligned(self, layer: Layer, data: Dataset, units: Array) -> dict[str, Array]:
        """The inputs of some units in one period, lined up by lag."""
        return {
            entry.name: data[source][units] if isinstance(source, str) else np.full(len(units), source)
            for entry, source in zip(self.inputs, layer.sources, strict=True)
        }

    def _stacked(self, fold: Fold) -> tuple[Fold, Array]:
        """The fold with one row for each unit and period, and each row's event."""
        data = fold.data
        units = [np.flatnonzero(layer.rows.holds(data)) for layer in self.layers]
        blocks, events = [], []
        for layer, present in zip(self.layers, units, strict=True):
            blocks.append(self._aligned(layer, data, present))
            events.append(layer.event.evaluate(data)[present])
        unit = np.concatenate(units)
        columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        # A unit's periods stay together in inner folds, or the stack would reward learning who is who.
        groups = unit if data.fold_groups is None else data.fold_groups[unit]
        columns[FOLD_GROUP] = groups.astype(float)
        table = Dataset(columns, {entry.name: data.kind(entry.name) for entry in self.inputs}, len(unit))
        stacked = Fold(table, fold.weights[unit], fold.read, fold.training[unit], fold.seed)
        return stacked, np.concatenate(events)


class InPeriod(WeightFactor):
    """A factor that reads a pooled fit, for one of its periods."""

    factor: WeightFactor
    layer: Layer

    def needs(self, point: Point) -> list[Need]:
        return list(self.factor.needs(self._asking(point)))

    def values(self, source: Predictions, point: Point) -> Array:
        return self.factor.values(source, self._asking(point))

    def _asking(self, point: Point) -> Point:
        return Point((*point.seen_by(self.layer.columns).changes, (PERIOD, self.layer.marker)))
