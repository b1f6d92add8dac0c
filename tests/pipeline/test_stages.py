"""Users' own steps and studies, in process and in a flow of their own."""

import doctest
import importlib
import sys

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.pipeline.prefect import stages as module
from riesz_pipeline.stages import Stages, run_flow
from tests.helpers import numbers, point_data, point_study

DATA = point_data()
CALLS = []


def cleaned(table, least):
    CALLS.append("cleaned")
    return table.filter(pc.greater(table["X"], least))


def overlapping(table, first):
    """The first study's propensities choose the second's units."""
    CALLS.append("overlapping")
    return table.to_pandas()[first.rows["treatment, period 1"].between(0.3, 0.7)]


def protocol(folder, least=-2.0):
    stages = Stages(folder)
    table = stages.step(cleaned, pa.Table.from_pandas(DATA), least, title="clean")
    first = stages.study(point_study(folds=2), table, title="everyone")
    return stages.study(point_study(folds=2), stages.step(overlapping, table, first), title="in overlap")


def test_one_studys_results_feed_the_next_and_only_what_changed_runs_again(tmp_path):
    CALLS.clear()
    results, table = protocol(tmp_path), DATA[DATA.X > -2]
    assert numbers(results) == numbers(estimate(point_study(folds=2, trim=[0.3, 0.7]), table))
    assert protocol(tmp_path).tasks["computed"] == 0 and CALLS == ["cleaned", "overlapping"]
    protocol(tmp_path, -1.0)
    assert CALLS == ["cleaned", "overlapping"] * 2


def test_a_step_is_run_again_after_its_code_or_its_file_changes(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    data, found = tmp_path / "number.txt", []
    for factor, number in ((2, 1), (3, 1), (3, 5)):
        code = f"FACTOR = {factor}\ndef scaled(path):\n    return {{'x': [FACTOR * int(path.read_text())]}}\n"
        (tmp_path / "own_steps.py").write_text(code)
        data.write_text(str(number))
        steps = importlib.reload(importlib.import_module("own_steps"))
        found.append(Stages(tmp_path).step(steps.scaled, data).result()["x"][0].as_py())
    assert found == [2, 3, 15]
    assert [Stages(tmp_path).step(lambda k=k: {"x": [k]}).result()["x"][0].as_py() for k in (1, 2)] == [1, 2]
    with pytest.raises(Refusal, match="this int is none"):
        Stages(tmp_path).step(len, [1])


def test_in_a_flow_steps_are_tasks_and_studies_are_subflows(tmp_path, served, database):
    from prefect import flow

    @flow(name="own protocol")
    def own(folder):
        return numbers(protocol(folder))

    assert run_flow(own, str(tmp_path)) == numbers(protocol(tmp_path / "in process"))
    nested = database.execute("select name from flow_run where parent_task_run_id is not null")
    assert {("everyone",), ("in overlap",)} <= set(nested)


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(module) == (0, 2)
