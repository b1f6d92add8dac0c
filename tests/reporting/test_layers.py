"""Results that pass between the layers, and between releases, stay whole."""

import pickle
import re
from pathlib import Path

import pandas as pd
import pytest

from riesz_pipeline import Results, estimate, reporting
from riesz_pipeline.reporting import report, tables
from riesz_pipeline.reporting.figure_cache import FigureCache
from riesz_pipeline.reporting.rounding import decimals_for, rounded, typeset
from riesz_pipeline.results.run import record_of
from tests.helpers import point_data, point_study


@pytest.fixture(scope="module")
def results():
    study = point_study(estimands={"by_v": {"kind": "ate", "by": "V"}}, scenarios={"other": {"seed": 5}})
    return estimate(study, point_data(400))


def test_reporting_reads_nothing_private_of_the_results():
    for file in Path(reporting.__file__).parent.rglob("*.py"):
        assert not re.findall(r"\._(?:record|rows|influence|refusals|whole)\b", file.read_text("utf-8")), file


@pytest.mark.parametrize("name", [b"Results", b"_OneScenario"])
def test_a_scenario_loads_from_a_pickle_under_either_name(results, name):
    own = results.scenarios["other"]
    # Protocol 0 has no lengths before its names, so one can be swapped for another.
    stored = pickle.dumps(own, 0)
    assert b"riesz_pipeline.reporting.results\nResults\n" in stored
    again = pickle.loads(stored.replace(b"results\nResults\n", b"results\n" + name + b"\n"))
    assert type(again) is Results
    assert again.summary().as_text() == own.summary().as_text()
    pd.testing.assert_frame_equal(again.influence, own.influence)


def test_joint_tests_name_their_scenario(results):
    for table in tables.joint_tests(results):
        assert {row[0].partition(" · ")[0] for row in table.rows} == {"main", "other"}


def test_figures_are_drawn_again_once_the_results_have_a_history(results):
    own, cache = results.scenarios["other"], FigureCache(None)
    cache.draw(own)
    assert "History" not in report.images(own)
    look = {"study": "a", "rows": {"by_v/tmle": [1.0, 0.5, 1.5]}}
    record_of(own)["looks"] = [look | {"run": f"0000{k}-20250101T000000Z"} for k in (1, 2)]
    cache.draw(own)
    assert "History" in report.images(own)


def test_a_manuscript_and_a_technical_table_differ_by_one_digit():
    errors = [0.031, 0.042, 0.055]
    assert typeset(-1234.56789, decimals_for(errors)) == "−1,234.568"
    assert rounded(-1234.56789, decimals_for(errors, digits=3)) == "-1,234.5679"
