"""Text to levels, or to yes and no."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_faults import Remarks
from riesz_pipeline.cells.column_types import Kind, fold_label, shown_label, tidy_label
from riesz_pipeline.study.expression import TRUTHS

_WORDS = TRUTHS | {"0": 0.0, "1": 1.0}
# Letters count only beside their own kind: F is not false beside M, nor is N no beside T.
_FAMILIES = ({"y": 1.0, "n": 0.0, "yes": 1.0, "no": 0.0}, {"t": 1.0, "f": 0.0, "true": 1.0, "false": 0.0})
_ALLELE_PAIRS = re.compile(r"(([a-z])[/|]?\2[ ,;/-]?)+")


class Written:
    """A column of text as its distinct cells, and each row's position among them."""

    def __init__(self, name: str, cells: pa.Array) -> None:
        encoded = pc.dictionary_encode(cells)
        self.name = name
        self.distinct: list[str] = encoded.dictionary.to_pylist()
        self.positions: Array = encoded.indices.fill_null(len(self.distinct)).to_numpy()
        self.has_gaps = cells.null_count > 0

    def spread(self, numbers: Sequence[float]) -> Array:
        """Each row's number, given one for each distinct cell."""
        return np.array([*numbers, np.nan])[self.positions]


def yes_or_no(written: Written, *, indicator: bool) -> tuple[Array, Kind] | None:
    """The column as 1 and 0, if it is words for yes and no. `indicator` says that the study expects that."""
    words = [fold_label(text) for text in written.distinct]
    meanings = next((known for known in (_WORDS, *_FAMILIES) if known.keys() >= set(words)), None)
    if meanings is None:
        return None
    truths = [meanings[word] for word in words]
    letters = sorted({word.upper() for word in words if word not in _WORDS})
    if letters and len(set(truths)) == 1 and (written.has_gaps or not indicator):
        return None
    if letters and len(letters) == len(set(words)) and not indicator:
        # They stay labels, as Python functions expect them, and `Kind.letters` makes them 0 and 1 too.
        return None
    pair = ("No", "Yes") if {"yes", "no", "y", "n"} & set(words) else ("false", "true")
    names = tuple((meanings[letter.lower()], letter) for letter in letters)
    return written.spread(truths), Kind(pair, flag=True, value_labels=names)


def levels(written: Written, remarks: Remarks, *, match_case: bool) -> tuple[Array, Kind]:
    """The column as positions among its sorted labels, each in its most common spelling."""
    tidy = [tidy_label(text) for text in written.distinct]
    keys = tidy if match_case else _merged(written.name, tidy, remarks)
    counts = np.bincount(written.positions)
    rarest_first = sorted(range(len(tidy)), key=lambda i: (counts[i], tidy[i]))
    usual = {keys[i]: shown_label(written.distinct[i]) for i in rarest_first}
    bare = {re.sub(r"[\s.,;:*_'\"]", "", key) for key in usual}
    if len(bare) < len(usual):
        remarks.warn("similar_labels", "punctuation", columns=written.name)
    labels = sorted(usual.values(), key=lambda label: (fold_label(label), tidy_label(label)))
    position = {label: i for i, label in enumerate(labels)}
    codes = [position[usual[key]] for key in keys]
    return written.spread(codes), Kind(tuple(labels), categorical=True)


def _merged(name: str, tidy: list[str], remarks: Remarks) -> list[str]:
    """A key for each label, which is shared by those that are one level."""
    spellings = defaultdict(set)
    for label in tidy:
        spellings[label.casefold()].add(label)
    clashes = [group for group in spellings.values() if len(group) > 1]
    if clashes and (len(spellings) == 1 or any(map(_case_is_a_code, clashes))):
        remarks.add("Letter case tells the levels of {} apart, as in AA, Aa and aa (read.match_case).", name)
        return tidy
    if clashes:
        remarks.add("Labels of {} that differ only in letter case are one level (read.match_case).", name)
    return [label.casefold() for label in tidy]


def _case_is_a_code(spellings: set[str]) -> bool:
    """Whether one is a genotype such as Aa, or a short code in a case that no typist gives a word."""
    for label in spellings:
        if label.isupper() or label.islower():
            continue
        if _ALLELE_PAIRS.fullmatch(label.casefold()):
            return True
        caps_lock = len(label) > 2 and label.swapcase().istitle()
        short = len(label) <= 4 or (label.isalnum() and not label.isalpha())
        if short and not label.istitle() and not caps_lock:
            return True
    return False
