"""Marked cells, in studies that fail in every way that we know, must not reach the Prefect server."""

import re
import sqlite3
import traceback
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from prefect import flow
from sklearn.linear_model import Ridge

from flows.scheduled import scheduled_analysis
from riesz_pipeline import Refusal, estimate
from riesz_pipeline.pipeline.privacy import withheld
from riesz_pipeline.stages import Stages, run_flow
from tests.helpers import GLM, contrast_of_arms, mean_of, point_data, point_study
from tests.processes import save
from tests.servers import logs_of, runs_named

WORD, NUMBER = "HUSHED", 86420.5
MARKED = re.compile(r"(?i)HUSHED|8642\d\.5")
DATA = point_data()
ONE = DATA.index == 5
WORDS = [f"{WORD}-{k % 2}" for k in range(400)]
FOLLOWED = {"columns": {"baseline": ["X"], "treatment": "A"}, "estimands": {"ate": {"kind": "ate"}}}
FOLLOW_UP = {"time": "T", "status": "V", "event": 1, "censored": 0, "times": [1]}


class Gossip(Ridge):
    """Quotes its input in an error of the class that it is given."""

    def __init__(self, error=ValueError):
        self.error = error

    def fit(self, X, y):
        raise self.error(f"can't take {X.max()}")


def gossip(frame):
    raise RuntimeError(frame.X.max())


def marked(column, value=NUMBER):
    return DATA.assign(**{column: DATA[column].astype(type(value)).mask(ONE, value)})


def learning(error):
    return point_study(folds=1, learners=GLM | {"outcome": Gossip(error)}), marked("X")


FAILURES = {
    "a word among numbers": (point_study(), marked("X", WORD)),
    "an outcome of labels": (point_study(), DATA.assign(Y=WORDS)),
    "a treatment without the level": (point_study(), DATA.assign(A=WORDS)),
    "a numeric treatment without it": (point_study(), DATA.assign(A=DATA.A + NUMBER)),
    "a reference that is no level": (
        point_study(estimands={"arms": {"kind": "arms", "reference": 3}}),
        DATA.assign(A=DATA.A + NUMBER),
    ),
    "odds of three levels": (point_study(estimands=mean_of({"odds": 2})), marked("A")),
    "a rule that copies a cell": (
        point_study(estimands=mean_of({"rule": "X"})),
        DATA.assign(X=NUMBER + DATA.V),
    ),
    "a function that returns a cell": (
        point_study(estimands=mean_of(lambda d: d.V)),
        DATA.assign(V=WORDS),
    ),
    "a function that raises": (point_study(estimands=mean_of(gossip)), marked("X")),
    "an odds ratio of other codes": (
        point_study(estimands=contrast_of_arms("odds_ratio")),
        DATA.assign(Y=NUMBER + DATA.V),
    ),
    "a dose window on a common value": (
        point_study(estimands={"curve": {"kind": "dose_response", "doses": [86420], "half_width": 2}}),
        DATA.assign(A=np.where(DATA.V, NUMBER, 86420 + DATA.X)),
    ),
    "a time past follow-up": (
        FOLLOWED | {"follow_up": FOLLOW_UP | {"times": [90000]}},
        DATA.assign(T=np.where(DATA.index < 20, NUMBER, 1 + DATA.index)),
    ),
    "an undeclared status": (
        FOLLOWED | {"follow_up": FOLLOW_UP | {"competing": 2}},
        marked("V").assign(T=1 + DATA.index),
    ),
    "a range": (point_study(contract={"columns": {"X": {"max": 9}}}), marked("X")),
    "levels": (point_study(contract={"columns": {"V": {"levels": ["a"]}}}), DATA.assign(V=WORDS)),
    "an indicator": (point_study({"observed": "C"}), DATA.assign(C=np.where(ONE, NUMBER, 1))),
    "a sampling probability": (
        point_study(two_phase={"indicator": "S", "probability": "P", "given": ["A"]}),
        DATA.assign(S=1, P=np.where(ONE, NUMBER, 1)),
    ),
    "no header": (point_study(), DATA.set_axis([WORD, "a", "b", "c"], axis=1)),
    "a derived column": (
        point_study(prepare=[{"derive": {"Z": "X + 1"}}, {"keep": "Z > 0"}]),
        marked("X", WORD),
    ),
    "a learner's ValueError": learning(ValueError),
    "a learner's KeyError": learning(KeyError),
    "a learner's OSError": learning(OSError),
}


@pytest.mark.parametrize("name", FAILURES)
def test_the_caller_is_shown_the_cell_and_the_stored_error_lacks_it(name):
    with pytest.raises(Exception, match=MARKED) as caught:
        estimate(*FAILURES[name])
    stored = withheld(caught.value)
    assert isinstance(stored, type(caught.value))
    assert not MARKED.search(repr(stored) + "".join(traceback.format_exception(stored)))


def test_no_cell_reaches_the_server(tmp_path, served, database, capsys):
    clustered = DATA.assign(
        site=[f"{WORD}-{i % 40}" for i in range(400)], id=[f"{WORD}{i}" for i in range(400)]
    )
    estimate(point_study({"cluster": "site", "id": "id"}), clustered, prefect=True)
    for study, data in FAILURES.values():
        with pytest.raises(Exception, match=MARKED):
            estimate(study, data, prefect=True)

    with closing(sqlite3.connect(tmp_path / "trial.db")) as source:
        marked("X", WORD).to_sql("trial", source)
    query = {"sql": "select json_extract('{}', X) as X, V, A, Y from trial where X like 'H%'"}
    with pytest.raises(Refusal, match=MARKED):
        estimate(point_study(data=query | {"database": str(tmp_path / "trial.db")}), prefect=True)
    pd.DataFrame({"id": WORDS, "Z": 1}).to_csv(tmp_path / "other.csv")
    joining = point_study(prepare=[{"join": {"data": tmp_path / "other.csv", "by": "id"}}])
    with pytest.raises(Refusal, match="repeats"):
        estimate(joining, DATA.assign(id=WORDS), prefect=True)

    scenario = point_study(
        scenarios={"other": {"columns": {"outcome": "Z"}}}, alerts={"down": {"fails": True}}
    )
    for data in (DATA.assign(Z=WORDS), marked("X", WORD)):
        capsys.readouterr()
        with pytest.raises(Refusal):
            scheduled_analysis(str(save(tmp_path, scenario, data, "unspoken")), str(tmp_path / "out"))
        assert MARKED.search(capsys.readouterr().err), "the operator can still find the cause"

    @flow(flow_run_name="own flow {way}", log_prints=True)
    def own(way):
        stages, data = Stages(tmp_path / "stages"), marked("X", WORD)
        if way == "step":
            stages.step(lambda table: {"X": table.X.astype(float)}, data).result()
        stages.study(point_study(), data) if way == "study" else estimate(point_study(), data)

    for way in ("step", "study", "estimate"):
        with pytest.raises(ValueError, match=MARKED):
            run_flow(own, way)

    assert "'X' is numeric, but has text in 1 row" in runs_named(served, "unspoken")[-1]["state"]["message"]
    logs_of(served, runs_named(served, "own flow estimate")[0])
    assert not MARKED.findall("".join(database.iterdump()))
