"""The checks that every kind of estimand must pass. A new kind needs one line in `EXAMPLES`."""

from typing import get_args

import jsonschema
import numpy as np
import pandas as pd
import pytest

from data_contracts.generate import schemas
from riesz_pipeline import Results, Study, check, estimate
from riesz_pipeline.estimands.kinds import KINDS
from riesz_pipeline.records import plain, scale_key
from riesz_pipeline.records.older import described
from tests.helpers import GLM, numbers, refusal
from tests.reporting.pages import prose

ARMS = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}
OF = {"of": ["on", "off"]}
DOSE, BINARY = {"columns": {"treatment": "D"}}, {"columns": {"outcome": "B"}}
TIMED = {
    "columns": {"outcome": None},
    "follow_up": {"time": "T", "status": "B", "event": 1, "censored": 0, "times": [1, 2]},
}
# Each kind's keys, and what the study needs for it.
EXAMPLES = {
    "mean": ({"policy": {"set": 1}, "by": "V"}, {}),
    "restricted_mean": ({"policy": {"set": 1}}, TIMED),
    "ate": ({}, TIMED),
    "att": ({"by": "V"}, {}),
    "atc": ({}, BINARY),
    "ato": ({}, {}),
    "shift_curve": ({"shifts": [0, 0.3]}, DOSE),
    "odds_curve": ({"odds": [0.5, 2]}, {}),
    "dose_response": ({"doses": [0, 0.5], "half_width": 0.5}, DOSE),
    "arms": ({"contrast": "odds_ratio"}, BINARY),
    "learned_rule": ({}, {}),
    "mediation": ({}, {"columns": {"mediators": ["D"]}}),
    "quantile": ({"policy": {"set": 1}, "levels": [0.4, 0.6]}, {}),
    "average_quantile": ({"policy": {"set": 1}, "levels": 0.5}, {}),
    "custom": ({"stages": [{"given": ["X", "A"], "terms": [{"set": {"A": 1}}]}], "within": "V == 1"}, {}),
    "difference": (OF, TIMED),
    "ratio": (OF, {}),
    "odds_ratio": (OF, BINARY),
    "function": ({"expression": "1 - on / off"}, {}),
    "msm": (OF | {"onto": {"treated": [1, 0]}}, {}),
    "projection": ({"of": "on", "onto": [{"spline": "X", "knots": 3}]}, {}),
}
NAMES = [name for kind in KINDS for name in get_args(kind.model_fields["kind"].annotation)]


def draw(n=600):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"X": random.normal(size=n), "V": np.arange(n) % 2, "one": 3.0, "id": np.arange(n)})
    data["A"] = random.binomial(1, 1 / (1 + np.exp(-0.4 * data.X)))
    data["D"] = random.normal(0.3 * data.X + 0.3 * data.A)
    data["Y"] = random.normal(5 + data.A * (1 + data.X) + 0.5 * data.D)
    return data.assign(B=(data.Y > 5.3) * 1, T=random.exponential(2, n).round(2) + 0.01)


DATA = draw()


def study_of(kind, columns=None, **keys):
    own, needs = EXAMPLES[kind]
    roles = (
        {"baseline": ["X", "V"], "treatment": "A", "outcome": "Y"}
        | needs.get("columns", {})
        | (columns or {})
    )
    parts = ARMS if {"of", "expression"} & own.keys() else {}
    return (
        needs | {"columns": roles, "estimands": {"it": {"kind": kind} | own} | parts, "learners": GLM} | keys
    )


@pytest.fixture(scope="module", params=NAMES)
def run(request, tmp_path_factory):
    """A kind's name, its results, and their folder."""
    checkpoints = tmp_path_factory.mktemp(request.param)
    return request.param, estimate(study_of(request.param), DATA, checkpoints=checkpoints), checkpoints


def test_every_kind_has_an_example():
    assert sorted(EXAMPLES) == sorted(NAMES)


def test_its_keys_survive_storing_and_a_stray_one_is_refused(run):
    kind, results, _ = run
    study = Study.load(study_of(kind))
    assert Study.load(results.provenance["study"]) == study
    jsonschema.validate(plain(study), schemas()["study.v1.json"])
    stray = study_of(kind)
    stray["estimands"]["it"]["colour"] = 1
    assert "estimands.it.colour" in refusal(stray, DATA)


def test_check_gives_the_words_that_the_results_have(run):
    kind, results, _ = run
    about = results.estimands["it"]
    assert check(study_of(kind), DATA)["estimands"]["it"] == about
    assert about["words"].endswith(".") and about["assumptions"] and prose(results)


def test_its_rows_agree_with_their_influence_values_and_their_scales(run):
    _, results, _ = run
    assert results.params.index.is_unique and list(results.influence) == list(results.params.index)
    np.testing.assert_allclose(results.influence.sem(), results.bse, rtol=1e-8)
    for found in results.estimates:
        null = results.estimands[found["estimand"]]["scales"][scale_key(found)]["null"]
        assert found["ci_lower"] <= found["estimate"] <= found["ci_upper"]
        assert ("p_value" in found) == (null is not None)
        if null is not None:
            assert (found["p_value"] > 0.05) == (found["ci_lower"] <= null <= found["ci_upper"])


def test_results_that_were_stored_without_scales_get_the_same_ones(run):
    _, results, _ = run
    older = {"kind", "words", "assumptions", "strategies", "arms"}
    bare = {
        name: {key: about[key] for key in older & about.keys()} for name, about in results.estimands.items()
    }
    filled, about = described(results._record | {"estimands": bare})["it"], results.estimands["it"]
    assert filled["scales"] == about["scales"]
    for key in ("among", "is_model", "goes_by_name", "declares_stages"):
        assert (filled[key] or None) == about.get(key)
    assert prose(Results(results._record | {"estimands": bare}, results.influence))


def test_a_rerun_computes_nothing(run):
    kind, results, checkpoints = run
    again = estimate(study_of(kind), DATA, checkpoints=checkpoints)
    assert again.tasks["computed"] == 0 and again.estimates == results.estimates


@pytest.mark.parametrize("columns", [{"weights": "one"}, {"imputation": "copy"}], ids=["weights", "copies"])
def test_equal_weights_or_equal_copies_change_nothing(run, columns):
    kind, results, _ = run
    data = pd.concat([DATA.assign(copy=k) for k in (1, 2)]) if "imputation" in columns else DATA
    np.testing.assert_allclose(numbers(estimate(study_of(kind, columns), data)), numbers(results), rtol=1e-6)


def test_each_row_gets_a_bound_or_the_reason_that_it_has_none(run):
    kind, *_ = run
    for found in estimate(study_of(kind, sensitivity={"outcome": 0.05, "treatment": 0.05}), DATA).estimates:
        assert found.get("bound_note") or found["bound_lower"] < found["estimate"] < found["bound_upper"]
