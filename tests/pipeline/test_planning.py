"""What planning reports, its limits, and the hooks that a new estimand can use."""

import gc
import time

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import Refusal, Study, check, estimate
from riesz_pipeline.cohort.validation import validate
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import OBSERVED, Constant, Expression, column, fixed
from riesz_pipeline.estimands.chain import Chain, PolicyRatio, Stage, Term
from riesz_pipeline.estimands.estimand import Estimand
from riesz_pipeline.estimands.kinds import Mean
from riesz_pipeline.estimands.means import mean_rows
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.nuisances.base import Derived, Nuisance
from riesz_pipeline.nuisances.maps import UNIT
from riesz_pipeline.nuisances.planner import Planner
from riesz_pipeline.nuisances.regression import Recorded, Regression
from riesz_pipeline.pipeline.scenario import ScenarioRun
from riesz_pipeline.reporting import tables
from tests.exact import assert_exact, table
from tests.helpers import mean_of, numbers, point_data, point_study


def test_check_and_the_results_list_what_was_inferred():
    data = point_data().assign(V=lambda rows: rows.V.map({0: "north", 1: "south"}))
    data.loc[:9, "Y"] = np.nan
    study = point_study(missing={"outcome": "censor"})
    inferred = check(study, data)["inferred"]
    assert inferred == estimate(study, data).diagnostics["inferred"]
    assert [(c["column"], c["role"]) for c in inferred["columns"]] == [
        ("X", "baseline"),
        ("V", "baseline"),
        ("A", "treatment"),
        ("Y", "outcome"),
    ]
    assert inferred["censoring"] == [{"period": 1, "before": "outcome", "units": 10}]
    assert sorted(fit["given"] for fit in inferred["fits"]) == [["X", "V"], ["X", "V", "A"], ["X", "V", "A"]]
    shown = str(tables.inferred(inferred))
    for words in (inferred["columns"][1]["type"], "2 levels: 0, 1", "X, V, A", "10"):
        assert words in shown


def seconds(action):
    start = time.process_time()
    action()
    return time.process_time() - start


def test_an_absurd_study_is_refused_at_once():
    periods = range(1, 201)
    data = pd.DataFrame({"A": np.linspace(0, 1, 50)} | {f"Y{t}": np.arange(50) < t / 10 for t in periods})
    study = {
        "columns": {"treatment": "A", "outcome": [f"Y{t}" for t in periods]},
        "estimands": {"curve": {"kind": "shift_curve", "shifts": [k / 1000 for k in range(200)]}},
    }

    def refuse():
        with pytest.raises(Refusal, match="the limit is 1,000,000"):
            check(study, data)

    assert seconds(refuse) < 3


@pytest.mark.parametrize("keys", [{}, {"representers": "direct", "missing": {"covariates": "impute"}}])
def test_planning_is_linear_in_the_columns(keys):
    def cost(count):
        names = [f"x{j}" for j in range(count)]
        data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, count)), columns=names)
        data.iloc[0] = np.nan if keys else 0
        data = data.assign(A=[0, 1] * 10, Y=range(20), g=np.arange(20) // 2)
        return seconds(lambda: check(point_study({"baseline": names, "cluster": "g"}, **keys), data))

    assert cost(1500) < 25 * cost(150)


@pytest.mark.parametrize(
    "fault",
    [
        {"fold": 5},
        {"folds": 0},
        {"estimands": {"ate": {"kind": "aet"}}},
        {"columns": {"treatment": "A"}},
        {"repeats": 2, "folds": 1},
    ],
)
def test_the_constructor_refuses_as_load_does(fault):
    keys = point_study() | fault
    with pytest.raises(Refusal) as loaded:
        Study.load(keys)
    with pytest.raises(Refusal) as built:
        Study(**keys)
    assert str(built.value) == str(loaded.value)


def assert_declared(monkeypatch, stage_for, truth, *, influence=True, **keys):
    """Runs a one-stage chain of the test's own in place of `kind: mean`."""

    def build(spec, setting, built):
        chain = Chain((stage_for(setting),), column("Y"), sequential=True)
        return Estimand("A declared mean.", (), mean_rows(setting, (chain,)))

    monkeypatch.setattr(Mean, "build", build)
    columns = {"baseline": "W", "treatment": "A", "outcome": "Y"}
    study = {"columns": columns, "estimands": mean_of("natural"), "estimators": ["tmle", "one_step"]}
    data = table({"W": [0, 1, 2], "A": [0, 1], "Y": [0, 1, 3]})
    assert_exact(study | keys, data, {"mean": truth}, influence)


def treating_with(chance):
    """The mean if each unit is treated with `chance(law, history)`."""

    def within(law, w):
        treated, control = (law.mean("Y", w | {"A": a}) for a in (1, 0))
        return control + chance(law, w) * (treated - control)

    return lambda law: law.over("W", {}, lambda w: within(law, w))


@pytest.mark.parametrize("outcome", ["cells", "mean"])
@pytest.mark.parametrize("representers", ["ratio", "direct"])
def test_a_random_policy_is_a_ratio_of_several_terms(monkeypatch, representers, outcome):
    terms = (
        Term(fixed(("A",), (1.0,)), Expression("W / 4")),
        Term(fixed(("A",), (0.0,)), Expression("1 - W / 4")),
    )
    stage = Stage(("W", "A"), terms, factors=(PolicyRatio(terms, ("W",), Constant(1.0), 1),))
    keys = {"representers": representers, "learners": {"outcome": outcome, "representer": "cells"}}
    truth = treating_with(lambda law, w: w["W"] / 4)
    assert_declared(monkeypatch, lambda setting: stage, truth, influence=outcome == "cells", **keys)


class DoubledOdds(Derived):
    """The coefficient at A = `level` when the odds of treatment are doubled (Kennedy 2019)."""

    propensity: Nuisance
    level: float

    def needs(self):
        return self.propensity.at(OBSERVED)

    def values(self, source):
        g = source.get(self.propensity)
        treated = 2 * g / (1 + g) + 2 * (source.data["A"] - g) / (1 + g) ** 2
        return treated if self.level else 1 - treated


def test_a_coefficient_may_read_a_fitted_nuisance(monkeypatch):
    def stage_for(setting):
        everyone, library = Constant(1.0), Planner(setting).library("representer", 1)
        g = Regression("treatment", ("W",), everyone, library, Recorded(column("A")), everyone, UNIT)
        return Stage(
            ("W", "A"),
            tuple(Term(fixed(("A",), (a,)), fitted_multiplier=DoubledOdds(g, a)) for a in (0.0, 1.0)),
        )

    assert_declared(monkeypatch, stage_for, treating_with(lambda law, w: 2 / (1 + 1 / law.p(w, A=1))))


@pytest.mark.parametrize("phases", [None, {"indicator": "R", "given": ["V"], "learner": "glm"}])
def test_a_plan_on_some_units_is_the_study_on_those_rows(monkeypatch, phases):
    random = np.random.default_rng(0)
    data = point_data().assign(
        w=random.uniform(1, 3, 400), g=np.arange(400) // 5, R=random.binomial(1, 0.7, 400)
    )
    data.loc[::9, "Y"] = np.nan
    keys = point_study({"weights": "w", "cluster": "g"}, missing={"outcome": "censor"}, two_phase=phases)
    units, study = np.flatnonzero(data.g % 3), Study.load(keys)
    wanted = estimate(keys, data.iloc[units])
    monkeypatch.setattr(ScenarioRun, "plans", lambda _: [Plan(study, validate(study, data).take(units))])
    found = estimate(keys, data)
    np.testing.assert_allclose(numbers(found), numbers(wanted), rtol=1e-9)
    np.testing.assert_allclose(found.influence.iloc[units], wanted.influence, atol=1e-9)


@pytest.mark.parametrize("estimator", ["tmle", "one_step"])
def test_a_solution_s_stages_rebuild_its_influence_values(monkeypatch, estimator):
    solve, solutions = Target.solve, []

    def recording(target, source):
        solutions.append(solve(target, source))
        return solutions[-1]

    monkeypatch.setattr(Target, "solve", recording)
    data = point_data().assign(later=np.arange(400) % 2)
    # With nothing before the first treatment and one fold, h_1 is the same for everyone.
    columns = {"baseline": [], "time_varying": [[], ["X"]], "treatment": ["A", "later"]}
    results = estimate(
        point_study(columns, estimands=mean_of({"set": 1}), estimators=estimator, folds=1), data
    )
    (solution,) = solutions
    first, second = solution.stages
    np.testing.assert_allclose(first.omega, data.A / data.A.mean(), rtol=1e-6)
    np.testing.assert_array_equal(second.response, data.Y)
    rebuilt = first.omega * first.residual + second.omega * second.residual
    np.testing.assert_allclose(rebuilt - rebuilt.mean(), results.influence.iloc[:, 0], atol=1e-9)


@pytest.mark.parametrize(
    "keys", [{}, {"sensitivity": {"outcome": 0.1, "treatment": 0.1, "benchmark": "V"}, "report": {}}]
)
def test_a_run_lets_go_of_its_data_without_a_collection(keys):
    def datasets():
        return sum(type(each) is Dataset and each.size == 400 for each in gc.get_objects())

    gc.disable()
    try:
        before = datasets()
        estimate(point_study(**keys), point_data())
        assert datasets() <= before
    finally:
        gc.enable()
