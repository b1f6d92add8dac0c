import json
import pickle
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from data_contracts.generate import schemas
from riesz_pipeline import Refusal, Study, check
from riesz_pipeline.study.yaml_file import parse_yaml
from tests.helpers import point_data, point_study, refusal

ROOT = Path(__file__).parents[2]


def test_scalars_mean_what_they_look_like():
    text = "a: [Yes, No, on, N, 010, 1:30, 2020-01-01, 1e-3, -2, true, null]"
    assert parse_yaml(text)["a"] == [
        "Yes",
        "No",
        "on",
        "N",
        "010",
        "1:30",
        "2020-01-01",
        0.001,
        -2,
        True,
        None,
    ]


def test_aliases_and_merges_work():
    assert parse_yaml("a: &x {p: 1, q: 2}\nb: {<<: *x, q: 3}")["b"] == {"p": 1, "q": 3}


BOMB = "a0: &a0 [x, x]\n" + "\n".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}, *a{i - 1}]" for i in range(1, 25))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("folds: 1\nfolds: 2", "line 2: the key 'folds' is a duplicate"),
        ("a: " + "[" * 5000, "nested deeper"),
        ("a0: &a0 [x]\n" + "\n".join(f"a{i}: &a{i} [*a{i - 1}]" for i in range(1, 99)), "nested deeper"),
        (BOMB, "aliases expanded"),
        ("a: &a [*a]", "contains itself"),
        ("#" * 1_000_001, "larger than the limit"),
        ("a: !!python/object/apply:os.getcwd []", "tags"),
        ("a: [1", "not valid YAML"),
        ("- 1", "mapping"),
        ("format_version: 2", "later release"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files(tmp_path, text, words):
    (tmp_path / "study.yaml").write_text(text)
    assert words in refusal(tmp_path / "study.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    (tmp_path / "study.yaml").write_text(
        yaml.safe_dump(point_study(data="é.csv")), encoding=encoding, newline="\r\n"
    )
    assert Study.load(tmp_path / "study.yaml").data == tmp_path / "é.csv"


def test_every_problem_is_listed_under_its_key():
    estimands = {
        "a": {"kind": "atee"},
        "b": {"kind": "mean"},
        "c": {"kind": "mean", "policy": {"sett": 1}},
        "d": {"kind": "mean", "policy": {"set": 1, "shift": 1}},
    }
    message = refusal(point_study({"weight": "w"}, estimands=estimands, folds=0, estimators=["tmle", "aipw"]))
    for words in (
        "columns.weight: unknown key. Did you mean 'weights'?",
        "estimands.a: unknown kind 'atee'. Did you mean 'ate'?",
        "estimands.b.policy: this is required",
        "estimands.c.policy.sett: unknown key. Did you mean 'set'?",
        "estimands.d.policy: a policy is `natural`, or has exactly one",
        "folds: this should be greater than or equal to 1",
        "estimators.2: this should be 'tmle'",
    ):
        assert words in message


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"treatment": [f"A{t}" for t in range(201)]}, "limit of 200"),
        ({"treatment": ["A", "B"], "observed": ["C", "D", "E"]}, "columns.treatment has 2 entries"),
        ({"treatment": ["A", "B"], "time_varying": ["L", "M"]}, "one list a period"),
        ({"competing": ["D"]}, "needs an event outcome"),
        ({"baseline": ["X", "Y"]}, "'Y' is listed twice"),
    ],
)
def test_roles_must_line_up(columns, words):
    assert words in refusal(point_study(columns), point_data())


VOCABULARY = (
    "kind policy set rule shift lower by of stages given terms times levels shifts expression name "
    "features periods mean ate att custom quantile ratio function natural mediation shift_curve glm "
    "cells X V A Y A+1 outcome representer indicator id period min unique columns "
)
WORDS = st.sampled_from(VOCABULARY.split())
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 3) | st.floats() | WORDS | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS | st.integers(0, 2), inner, max_size=4),
    max_leaves=8,
)
RICH = point_study(
    {"categorical": ["V"], "weights": None, "observed": [], "mediators": [], "time_varying": []},
    estimands={
        "a": {"kind": "mean", "policy": {"set": 1}, "by": "V"},
        "r": {"kind": "mean", "policy": {"rule": "V"}},
        "s": {"kind": "shift_curve", "shifts": [1], "upper": 1},
        "b": {"kind": "att", "treated": 1},
        "c": {
            "kind": "custom",
            "within": 1,
            "stages": [{"given": ["A"], "terms": [{"set": {"A": 1}, "times": 2}]}],
        },
        "d": {"kind": "function", "expression": "a + b"},
    },
    **dict.fromkeys(["two_phase", "long", "contract", "propensity", "history", "max_weight"]),
    folds=2,
)


def places(node):
    for key, child in (
        node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    ):
        yield node, key
        yield from places(child)


@settings(max_examples=500)
@given(st.integers(0, len(list(places(RICH))) - 1), VALUES)
@pytest.mark.slow
def test_any_edit_gives_a_plan_or_a_refusal(place, value):
    study = json.loads(json.dumps(RICH))
    node, key = list(places(study))[place]
    node[key] = value
    try:
        assert check(study, point_data(60))["estimands"]
    except Refusal as refused:
        assert str(refused)


@settings(max_examples=300)
@given(st.text("ab1:-[]{},&*!?|>'\"#<%@ \n\t\x00é", max_size=30))
def test_any_text_gives_a_value_or_a_refusal(text):
    try:
        assert isinstance(parse_yaml(text), dict | list | str | int | float | None)
    except Refusal as refused:
        assert str(refused)


@pytest.mark.slow
def test_the_published_schemas_are_current_and_accept_the_examples():
    for file, schema in schemas().items():
        jsonschema.Draft202012Validator.check_schema(schema)
        assert json.loads((ROOT / "data_contracts" / file).read_text()) == schema, (
            "run: python -m data_contracts.generate"
        )
    for pattern in ("examples/hvtn505/*.yaml", "riesz_pipeline/examples/*/*.yaml", "data_contracts/*.yaml"):
        for path in ROOT.glob(pattern):
            kind = "contract" if "contract" in path.parent.name + path.stem else "study"
            jsonschema.Draft202012Validator(schemas()[f"{kind}.v1.json"]).validate(
                parse_yaml(path.read_text())
            )


def test_a_study_that_an_earlier_release_pickled_means_what_it_was_written_to():
    stored = Path(__file__).parent / "released"
    loaded = pickle.loads((stored / "study.pickle").read_bytes())
    written = Study(**yaml.safe_load((stored / "study.yaml").read_text()))
    # Equal models have equal classes. An `ato` shared its class with an `ate`, and must not be built as one.
    assert loaded == written
    assert pickle.loads(pickle.dumps(loaded)) == written
