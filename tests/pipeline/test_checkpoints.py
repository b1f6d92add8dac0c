import json
import shutil
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pyarrow as pa
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, Ridge

from data_contracts.generate import schemas
from flows.simulation import designs
from riesz_pipeline import Results, estimate
from riesz_pipeline.graph import graph, tasks
from riesz_pipeline.graph.store import Checkpoint, FileStore
from riesz_pipeline.records import Note
from tests.exact import table
from tests.helpers import GLM, codes, mean_of, numbers, point_data, point_study

DATA = point_data()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a study on one store, and gives its results and the kinds of nuisance that it fitted."""
    fitted, real = [], tasks.predict
    monkeypatch.setattr(
        tasks, "predict", lambda nuisance, *rest: fitted.append(nuisance.title) or real(nuisance, *rest)
    )

    def once(study, data=DATA):
        fitted.clear()
        results = estimate(study, data, checkpoints=tmp_path)
        return results, {title: fitted.count(title) for title in fitted}

    return once


EVERYTHING = {"treatment, period 1": 5, "outcome, period 1": 5}


def test_shared_nuisances_are_fitted_once_and_a_rerun_fits_nothing(run):
    estimands = (
        mean_of({"set": 1})
        | {kind: {"kind": kind} for kind in ("ate", "att")}
        | {"by": {"kind": "ate", "by": "V"}}
    )
    study = point_study(estimands=estimands, estimators=["tmle", "one_step", "sdr_tmle"], max_weight=3)
    first, fitted = run(study)
    assert fitted == EVERYTHING
    again, fitted = run(study, DATA.assign(unused=1))
    assert (fitted, again.tasks) == ({}, {"computed": 0, "reused": first.tasks["computed"]})
    assert (again.estimates, again.warnings) == (first.estimates, first.warnings)
    assert "capped_weights" in codes(again)
    assert numbers(estimate(study, DATA, threads=1)) == numbers(first)


@pytest.mark.parametrize(
    ("change", "refitted"),
    [
        ({"estimators": ["tmle", "one_step"]}, {}),
        ({"targeting": {"form": "covariate"}}, {}),
        ({"max_weight": 2}, {}),
        ({"confidence": 0.9}, {}),
        ({"estimands": {"renamed": {"kind": "att"}}}, {}),
        ({"learners": GLM | {"outcome": "mean"}}, {"outcome, period 1": 5}),
        ({"learners": GLM | {"outcome": {"name": "glm", "features": "A * X"}}}, {"outcome, period 1": 5}),
        ({"learners": GLM | {"representer": {"name": "glm", "ridge": 0.1}}}, {"treatment, period 1": 5}),
        ({"repeats": 2}, EVERYTHING),
        ({"seed": 2}, EVERYTHING),
        (
            {"columns": {"baseline": ["X", "V"], "categorical": "V", "treatment": "A", "outcome": "Y"}},
            EVERYTHING,
        ),
    ],
)
def test_a_change_refits_only_what_depends_on_it(run, change, refitted):
    run(point_study())
    results, fitted = run(point_study() | change)
    assert fitted == refitted
    assert results.estimates == estimate(point_study() | change, DATA).estimates


def test_adding_a_sequentially_robust_estimator_keeps_the_shared_fits(run):
    data = table({name: [0, 1] for name in ("A1", "L", "A2", "Y")})
    study = {
        "columns": {"treatment": ["A1", "A2"], "time_varying": [[], ["L"]], "outcome": "Y"},
        "estimands": mean_of({"set": 1}),
        "learners": GLM,
    }
    run(study, data)
    assert run(study | {"estimators": ["tmle", "sdr_tmle"]}, data)[1] == {
        "corrected outcome, period 2": 5,
        "outcome, period 1": 5,
    }


def test_new_data_or_a_new_version_refits(run, monkeypatch):
    run(point_study())
    assert run(point_study(), DATA.assign(X=DATA.X + 1e-9 * (DATA.index == 7)))[1] == EVERYTHING
    assert run(point_study(), DATA.assign(Y=DATA.Y + 1e-9 * (DATA.index == 7)))[1] == {"outcome, period 1": 5}
    monkeypatch.setattr(graph, "computing_versions", lambda: {"numpy": "next"})
    assert run(point_study())[1] == EVERYTHING


def test_an_upgrade_of_lightgbm_refits_only_its_own_fits(run, monkeypatch):
    import lightgbm

    from riesz_pipeline.graph.versions import all_versions, computing_versions
    from riesz_pipeline.learners import identity

    study = point_study(learners={"outcome": lightgbm.LGBMRegressor(n_estimators=2), "representer": "glm"})
    assert "lightgbm" in all_versions() and "lightgbm" not in computing_versions()
    assert run(study)[1] == EVERYTHING and not run(study)[1]
    monkeypatch.setattr(lightgbm, "__version__", "next")
    monkeypatch.setattr(identity, "_installed_code", identity._installed_code.__wrapped__)
    assert run(study)[1] == {"outcome, period 1": 5}


class HomeMade(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.mean_ = y.mean()
        return self

    def predict(self, X):
        return X[:, 0] * 0 + self.mean_


@pytest.mark.parametrize(
    ("make", "served"),
    [
        (lambda: Ridge(alpha=2.0), True),
        (HomeMade, False),
        (lambda: FrozenEstimator(LinearRegression().fit(DATA[["X", "V", "A"]].to_numpy(), DATA.Y)), False),
    ],
)
def test_only_an_identifiable_estimator_is_served(run, make, served):
    run(point_study(learners=GLM | {"outcome": make()}))
    assert run(point_study(learners=GLM | {"outcome": make()}))[1] == (
        {} if served else {"outcome, period 1": 5}
    )
    assert run(point_study(learners=GLM | {"outcome": Ridge(alpha=3.0)}))[1] == {"outcome, period 1": 5}


@pytest.mark.parametrize(
    ("module", "installed"),
    [("shelf/base.py", True), ("shelf/helper.py", True), ("beside.py", True), ("beside.py", False)],
)
def test_an_edit_to_a_learners_base_class_or_helper_refits(run, tmp_path, monkeypatch, module, installed):
    packages = tmp_path / "site-packages"
    (packages / "shelf").mkdir(parents=True)
    sources = {
        "shelf/__init__.py": "__version__ = '1'\nfrom shelf.base import Base\nclass Learner(Base): pass",
        "shelf/base.py": "from beside import Root\nfrom shelf import helper\nclass Base(Root): pass",
        "shelf/helper.py": "",
        "beside.py": "from sklearn.linear_model import Ridge\nclass Root(Ridge): pass",
    }
    paths = {name: (packages if installed or name != module else tmp_path) / name for name in sources}
    for name, source in sources.items():
        paths[name].write_text(source)
    for folder in (packages, tmp_path):
        monkeypatch.syspath_prepend(folder)

    def refits():
        try:
            return run(point_study(learners=GLM | {"outcome": "shelf.Learner"}))[1].get(
                "outcome, period 1", 0
            )
        finally:
            for name in ("shelf", "shelf.base", "shelf.helper", "beside"):
                del sys.modules[name]

    assert (refits(), refits()) == (5, 0 if installed else 5)
    paths[module].write_text(sources[module] + "\nSHRINK = 2")
    assert refits() == 5


def test_a_function_is_never_served(run):
    threshold = [0]
    study = point_study(estimands=mean_of(lambda d: threshold[0] < d.X))
    before = run(study)[0]
    threshold[0] = 1
    after, fitted = run(study)
    assert fitted == {"outcome, period 1": 5}
    assert (
        numbers(after)
        == numbers(estimate(point_study(estimands=mean_of({"rule": "X > 1"})), DATA))
        != numbers(before)
    )


@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-30]),
        lambda path: path.write_bytes((raw := path.read_bytes())[:-40] + bytes([raw[-40] ^ 1]) + raw[-39:]),
        lambda path: shutil.copy(next(other for other in path.parent.glob("*.arrow") if other != path), path),
    ],
    ids=["deleted", "emptied", "truncated", "altered", "swapped"],
)
def test_a_damaged_checkpoint_is_the_only_one_recomputed(run, tmp_path, damage):
    first = run(study := point_study(folds=2))[0]
    for path in list(tmp_path.glob("v1/*.arrow")):
        damage(path)
        again = run(study)[0]
        assert (numbers(again), again.tasks["computed"]) == (numbers(first), 1)


def test_pruning_keeps_what_each_studys_latest_run_uses(tmp_path):
    store = FileStore(tmp_path / "store")
    for out, seed in (("a", 1), ("a", 2), ("b", 3)):
        estimate(point_study(seed=seed), DATA, out=tmp_path / out, checkpoints=store.url)
    (foreign := tmp_path / "store" / "v1" / "notes.txt").write_text("mine")
    assert len(store.prune()) == 16
    assert (
        estimate(point_study(seed=2), DATA, out=tmp_path / "a", checkpoints=store.url).tasks["computed"] == 0
    )
    store.prune(older_than_days=0)
    assert (store.sizes(), foreign.exists()) == ({}, True)


@pytest.mark.slow
def test_checkpoints_are_plain_arrow(run, tmp_path):
    run(
        designs.TWO_PHASE.studies["default"] | {"learners": GLM},
        designs.TWO_PHASE.draw(600, np.random.default_rng(0)),
    )
    for path in tmp_path.glob("v1/*.arrow"):
        jsonschema.validate(
            json.loads(pa.ipc.open_stream(path).read_all().schema.metadata[b"riesz"]),
            schemas()["checkpoint.v1.json"],
        )


def test_files_in_format_one_still_open():
    folder = Path(__file__).parent / "format_1"
    results = Results.load(folder)
    assert results.influence.iloc[:, 0].sem() == pytest.approx(results.estimates[0]["std_error"])
    assert set(results.plots()) == {"Estimates", "Weights", "Balance"}
    stored = FileStore(folder).get("0" * 32)
    assert stored.columns["observed"].tolist() == [0.25, 0.5]
    assert Checkpoint({}, stored.info, stored.notes) == Checkpoint(
        {}, {"learners": []}, [Note(code="a", message="b")]
    )
    assert numbers(estimate(folder / "study.yaml", point_data(40)))[0] == pytest.approx(
        numbers(results)[0], rel=1e-6
    )
