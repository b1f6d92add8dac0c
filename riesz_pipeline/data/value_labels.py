"""Numeric codes with names, as SPSS, Stata and R's haven keep them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.grouping import ColumnFault, Remarks
from riesz_pipeline.data.kinds import Kind, tidy_label, truth_of
from riesz_pipeline.data.roles import Roles
from riesz_pipeline.errors import listed

_NO_ANSWER = re.compile(
    r"missing|refused|unknown|don.?t know|do not know|no answer|not (applicable|asked|answered|stated)",
    re.IGNORECASE,
)


def labelled(
    name: str, numbers: Array, given: Mapping[float, str], roles: Roles, remarks: Remarks
) -> tuple[Array, Kind]:
    """The codes stay as they are, so that a study may write either, unless it needs 1 to mean yes."""
    present = set(pd.unique(numbers[~np.isnan(numbers)]).tolist())
    names = {float(code): tidy_label(label) for code, label in sorted(given.items())}
    truths = {code: truth_of(label) for code, label in names.items()}
    others = [code for code in sorted(present) if truths.get(code) is None]
    if name in roles.indicators and {0, 1} <= set(truths.values()):
        if not others:
            return _recoded(name, numbers, truths, remarks), Kind(("No", "Yes"), flag=True)
        if name in roles.measures:
            text = (
                f"column '{name}' has the value labels yes and no, and other values too. "
                "Name their codes in read.missing, or list the column under read.numbers if it is a scale."
            )
            raise ColumnFault(name, "other answers", text, listed(others, 3))
    categorical = name in roles.categorical
    if not categorical and len(present) > 2 and present <= names.keys() and name not in roles.measures:
        remarks.add("Every value of {} has a value label, so the values are levels (read.numbers).", name)
        categorical = True
    if not categorical and any(_NO_ANSWER.search(names.get(code, "")) for code in present):
        remarks.warn("value_labels", "no answer", columns=name)
    return numbers, Kind(categorical=categorical, value_labels=tuple(names.items()))


def _recoded(name: str, numbers: Array, truths: dict[float, float | None], remarks: Remarks) -> Array:
    recoded = np.full(len(numbers), np.nan)
    for code, truth in truths.items():
        if truth is not None:
            recoded[numbers == code] = truth
    if truths.get(0) == 1:
        remarks.warn("value_labels", "zero is yes", columns=name)
    elif not np.array_equal(recoded, numbers, equal_nan=True):
        remarks.add("By the value labels of {}, yes is read as 1 and no as 0 (read.numbers).", name)
    return recoded
