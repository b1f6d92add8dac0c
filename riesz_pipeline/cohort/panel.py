"""Rows in periods to one row a unit, for long and start-stop data alike. A unit need not be a person."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.source import Places
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.study.timeline import Names, wide_name


class Panel(NamedTuple):
    """Which of the data's rows holds each unit's values in each period. Units may share rows."""

    # A row for each period and a column for each unit, with −1 where the unit has no values.
    rows: Array
    # Each data row's person, counted from 0, and each unit's.
    person_of_row: Array
    person_of_unit: Array

    def widened(self, data: Dataset, repeated: Names, *, skipped: Collection[str], places: Places) -> Dataset:
        """Each `repeated` column becomes one column a period. Any other must be constant within a person."""
        wide, problems = Dataset({}, {}, self.rows.shape[1]), []
        for name in (name for name in data.columns if name in repeated or name not in skipped):
            if name in repeated:
                padded = np.append(data[name], np.nan)
                spread = {wide_name(name, t): padded[rows] for t, rows in enumerate(self.rows, 1)}
            else:
                lowest, highest = self._range_by_person(data[name])
                spread = {name: highest[self.person_of_unit]}
                if (varies := (lowest < highest)[self.person_of_row]).any():
                    text = f"column '{name}' changes within a person in {places.of(varies)}."
                    problems.append(
                        Problem(f"{text} If it is a covariate, list it under columns.time_varying.")
                    )
            add_columns(wide, spread)
            wide.kinds.update(dict.fromkeys(spread, data.kind(name)))
        if problems:
            raise Refusal(*problems)
        return wide

    def _range_by_person(self, values: Array) -> tuple[Array, Array]:
        lowest, highest = np.full((2, self.person_of_row.max() + 1), np.nan)
        np.fmin.at(lowest, self.person_of_row, values)
        np.fmax.at(highest, self.person_of_row, values)
        return lowest, highest


def add_columns(wide: Dataset, columns: dict[str, Array]) -> None:
    """Adds columns to wide data, unless it has one of their names already."""
    for clash in columns.keys() & wide.columns.keys():
        raise Refusal(f"'{clash}' names both a column and a period of another.")
    wide.columns.update(columns)
