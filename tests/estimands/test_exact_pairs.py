"""Every pair of features, in a study of two periods, against the exact oracle."""

from functools import partial
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from tests.exact import assert_exact, effect_in_order, in_order, mediation_terms, reweighted

# Each way of lacking cells: its `missing` choice, the mark that is 0 for those who do, and what they lack.
GAPS = {
    "outcome censor": ({"outcome": "censor"}, "Cy", ["Y", "Y2"]),
    "outcome drop": ({"outcome": "drop"}, "Cy", ["Y", "Y2"]),
    "record stops": ({"outcome": "censor"}, "Cs", ["L2", "A2", "C2", "M2", "D2", "Y2", "Y"]),
    "covariate drop": ({"covariates": "drop"}, "Cl", ["L2"]),
    "covariate impute": ({"covariates": "impute"}, "I", ["L2"]),
    "treatment drop": ({"other": "drop"}, "Cl", ["A2"]),
}
OTHERS = [
    "clusters",
    "weights",
    "two-phase",
    "censoring",
    "competing",
    "mediation",
    "by",
    "history",
    "direct",
]
PAIRS = [
    *(pair for pair in combinations(OTHERS, 2) if pair != ("mediation", "history")),
    *product(OTHERS, GAPS),
    ("outcome censor", "covariate impute"),
    ("outcome censor", "covariate drop"),
    ("record stops", "treatment drop"),
    ("record stops", "covariate impute"),
]


def columns_in_order(features):
    marks = {GAPS[name][1] for name in features if name in GAPS}
    optional = {"censoring": "C1 C2", "mediation": "M2", "competing": "D1 Y1 D2 Y2"}
    present = {name for feature in features for name in optional.get(feature, "").split()}
    present |= marks | {"W", "A1", "L2", "A2"} | (set() if "competing" in features else {"Y"})
    order = ["W", "A1", "C1", "D1", "Y1", "Cs", "Cl", "I", "L2", "A2", "C2", "M2", "D2", "Cy", "Y2", "Y"]
    return [name for name in order if name in present]


def drawn(order, *, markov):
    """Each column is 1 with chance exactly 1/3 or 2/3 given its past, which the weights keep true.

    With `markov`, period 2's treatment and all after it depend only on W and period 2.
    """
    random, rows = np.random.default_rng(len(order)), [({}, 1)]
    for name in order:
        forgets = markov and order.index(name) > order.index("L2")
        chances, grown = {}, []
        for row, count in rows:
            if any(row[key] == (key[0] != "C") for key in row if key[0] in "CDY"):
                grown.append((row, 3 * count))
                continue
            if name == "L2" and row.get("I") == 0:
                # To the oracle, an imputed cell is a level of its own.
                grown.append((row | {name: 2}, 3 * count))
                continue
            past = tuple(value for key, value in row.items() if not forgets or key[-1] in "W2I")
            ones = chances.setdefault(past, random.integers(1, 3))
            grown += [(row | {name: 1}, ones * count), (row | {name: 0}, (3 - ones) * count)]
        rows = grown
    cells = pd.DataFrame([row for row, _ in rows], columns=order, dtype=float)
    counts = np.array([count for _, count in rows])
    # Without `markov` any counts will do, and small ones are quick.
    return cells.loc[cells.index.repeat(counts if markov else 1 + counts % 5)].reset_index(drop=True)


def table_for(features, order):
    data, random = drawn(order, markov="history" in features), np.random.default_rng(0)
    data = data.drop(columns="I", errors="ignore")
    if "two-phase" in features:
        cases = data[data[order[-1]] == 1] if "history" not in features else data[data.W == 1]
        data = pd.concat([data.assign(R=1.0), data.assign(R=0.0), cases.assign(R=1.0)], ignore_index=True)
    if "weights" in features:
        cell = data.fillna(-1).groupby(list(data)).ngroup()
        data["w"] = random.uniform(0.5, 2, len(data))
        if "history" in features:
            data["w"] /= data.w.groupby(cell).transform("mean")
    if "clusters" in features:
        data["g"] = random.integers(40, size=len(data))
    return data


def as_filed(data, features):
    """A gap hides only its own cells. Whatever the table lacks after it is recorded, and must not count."""
    filed = data.copy()
    for _, mark, lacking in (GAPS[name] for name in features if name in GAPS):
        rows = data.L2 == 2 if mark == "I" else data[mark] == 0
        later = list(data)[list(data).index("L2" if mark == "I" else mark) :]
        for name in later if mark == "Cl" else ():
            filed.loc[rows, name] = filed.loc[rows, name].fillna(float(name[0] != "D"))
        filed.loc[rows, [name for name in lacking if name in data]] = np.nan
    if "two-phase" in features:
        filed.loc[data.R == 0, "L2"] = np.nan
    return filed.drop(columns=["Cs", "Cl", "Cy"], errors="ignore")


def study_for(features):
    added = {
        "clusters": {"cluster": "g"},
        "weights": {"weights": "w"},
        "censoring": {"observed": ["C1", "C2"]},
        "competing": {"competing": ["D1", "D2"], "outcome": ["Y1", "Y2"]},
        "mediation": {"mediators": [[], ["M2"]]},
    }
    columns = {"baseline": "W", "time_varying": [[], ["L2"]], "treatment": ["A1", "A2"], "outcome": "Y"}
    study = {"columns": columns, "missing": {}, "estimands": {"ate": {"kind": "ate"}}}
    study["estimators"] = ["tmle", "one_step", "sdr_tmle", "sdr_one_step"]
    for name in features:
        columns |= added.get(name, {})
        study["missing"] |= GAPS[name][0] if name in GAPS else {}
    if "mediation" in features:
        study["estimands"]["effects"] = {"kind": "mediation"}
        study["estimators"] = ["tmle", "one_step"]
        # A unit that lacks only its outcome has its mediator, on which leaving may then depend.
        study["censoring"] = "after_mediators"
    if "by" in features:
        study["estimands"]["ate"]["by"] = "W"
    if "history" in features:
        study["history"] = 0
    if "direct" in features:
        study["representers"] = "direct"
    if "two-phase" in features:
        study["two_phase"] = {"indicator": "R", "given": ["W", "A1"], "learner": "cells"}
    return study


def truths(features, order):
    groups = {f"/subgroup={w}": {"W": w} for w in (0, 1)} if "by" in features else {"": None}
    horizons = {f"/period={k}": k for k in (1, 2)} if "competing" in features else {"": None}
    functionals = {}
    for suffix, horizon in horizons.items():
        for group, start in groups.items():
            functionals[f"ate{group}{suffix}"] = effect_in_order(order, start=start, horizon=horizon)
        if "mediation" in features:
            functionals |= mediation_terms(partial(in_order, order, horizon=horizon), suffix=suffix)
    if "two-phase" in features:
        return {name: reweighted(functional, ["W", "A1"]) for name, functional in functionals.items()}
    return functionals


@pytest.mark.parametrize("features", PAIRS, ids=" and ".join)
def test_a_pair_of_features(features):
    order = columns_in_order(features)
    data = table_for(features, order)
    filed = as_filed(data, features)
    order = [name for name in order if name != "I"]
    marks = [name for name in ("Cl", "Cy") if name in order]
    if marks and "two-phase" in features and "outcome censor" not in features:
        # Everyone in phase two could have had this gap, so those with it count as not sampled.
        data = data.assign(R=data.R * data[marks[0]])
    assert_exact(study_for(features), data, truths(features, order), given=filed)
