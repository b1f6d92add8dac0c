"""Numeric codes with names, as SPSS, Stata and R's haven keep them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.arrow_types import is_text
from riesz_pipeline.cells.column_faults import ColumnFault, Remarks
from riesz_pipeline.cells.column_types import Kind, shown_label, truth_of
from riesz_pipeline.cells.roles import Roles
from riesz_pipeline.errors import listed

_DIGITS = re.compile(r" *-?[0-9]{1,15} *")
_NO_ANSWER = re.compile(
    r"missing|refused|unknown|don.?t know|do not know|no answer|not (applicable|asked|answered|stated)",
    re.IGNORECASE,
)


def by_number(labels: Mapping[Any, str], cells: pa.ChunkedArray) -> dict[float, str]:
    """A file's value labels. In a column of text, a code such as '1' is read as that number."""
    if not is_text(cells.type):
        return {code: label for code, label in labels.items() if not isinstance(code, str)}
    digits = {str(code).strip(): label for code, label in labels.items() if _DIGITS.fullmatch(str(code))}
    numbers = {float(code): label for code, label in digits.items()}
    written = {text.strip() for text in cells.unique().drop_null().to_pylist()} if digits else set()
    # Codes with leading zeros are levels, and labels for only some of them would make them a scale.
    padded = any(re.match(r"0\d", text) for text in written) and not written - {""} <= digits.keys()
    return {} if padded or len(numbers) < len(digits) else numbers


def labelled(
    name: str, numbers: Array, given: Mapping[float, str], roles: Roles, remarks: Remarks
) -> tuple[Array, Kind]:
    """The codes stay as they are, so that a study may write either, unless it needs 1 to mean yes."""
    present = set(pd.unique(numbers[~np.isnan(numbers)]).tolist())
    names = {float(code): shown_label(label) for code, label in sorted(given.items())}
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
