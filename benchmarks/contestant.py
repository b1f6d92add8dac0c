"""Times one product on one job, in a process of its own, and prints the findings as JSON.

The peers run this in their own environment, so it imports nothing of ours at the top.
"""

import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

BASELINE, PERIODS = ["L1", "L2", "L3", "L4", "L5"], range(1, 6)
TREATMENTS, COVARIATES = [f"A{t}" for t in PERIODS], [[f"L{t}"] for t in PERIODS]

# The estimate, its standard error, and what gives the held-out outcome regression and propensity.
Finding = tuple[float, float, Callable[[], Any] | None]


def our_study(job: str) -> dict[str, Any]:
    """The study for the job `point`, `periods`, `default` or `large`."""
    study = {
        "columns": {"baseline": BASELINE, "treatment": "A", "outcome": "Y"},
        "estimands": {"ate": {"kind": "ate"}},
    }
    if job == "periods":
        columns = {"baseline": ["W"], "time_varying": COVARIATES, "treatment": TREATMENTS, "outcome": "Y"}
        study = {"columns": columns, "estimands": {"always": {"kind": "mean", "policy": {"set": 1}}}}
    return (
        study
        if job in ("default", "large")
        else study | {"learners": {"outcome": "glm", "representer": "glm"}}
    )


def ours(job: str, data: pd.DataFrame, setting: dict[str, Any]) -> Finding:
    from riesz_pipeline import estimate

    (row,) = estimate(our_study(job), data, threads=setting.get("threads")).estimates
    return row["estimate"], row["std_error"], lambda: our_nuisances(data)


def our_nuisances(data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    from riesz_pipeline.graph.graph import Graph
    from riesz_pipeline.graph.runner import Runner
    from riesz_pipeline.graph.store import MemoryStore
    from riesz_pipeline.graph.tasks import TargetTask
    from riesz_pipeline.graph.workspace import Reader, Workspace
    from riesz_pipeline.pipeline.analysis import Analysis

    graph = Graph(dict(Analysis(our_study("default"), data).plans())["main"])
    workspace = Workspace(MemoryStore(), graph.data_key, graph.plan.validated.data, 2)
    Runner().execute(list(graph.tasks.values()), workspace, lambda *_: None)
    task = next(task for task in graph.tasks.values() if isinstance(task, TargetTask))
    source = Reader(workspace, task.split).pooled()
    fits = {fit.title.partition(",")[0]: fit for fit in graph.plan.requests}
    return source.get(fits["outcome"]), source.get(fits["treatment"])


def logistic(setting: dict[str, Any]) -> Any:
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(C=np.inf, solver=setting["solver"])


def cleverly(job: str, data: pd.DataFrame, setting: dict[str, Any]) -> Finding:
    import cleverly as peer
    from sklearn.linear_model import LinearRegression

    options = {"n_folds": 5, "n_jobs": setting["jobs"], "random_state": 1, "simultaneous": False}
    if job != "default":
        options |= {"outcome_learner": logistic(setting), "treatment_learner": logistic(setting)}
    design, estimand = (
        peer.PointTreatment(outcome="Y", treatment="A", adjustment=BASELINE),
        peer.ATE(reference=0),
    )
    if job == "periods":
        design = peer.LongitudinalTreatment(
            outcome="Y", treatment=TREATMENTS, baseline=["W"], time_varying=COVARIATES
        )
        # Linear pseudo-outcome regressions are its cheapest choice.
        estimand, options["pseudo_learner"] = peer.RegimeMean({"always": [1] * 5}), LinearRegression()
    result = peer.CausalStudy(data, design=design).identify(estimand).estimate(**options)
    (found,) = result.estimates.values()
    return (
        found.psi,
        found.std_error,
        lambda: (result.nuisance.outcome.observed, result.nuisance.propensity.values[:, 1]),
    )


def _survival_terms(data: pd.DataFrame) -> tuple[list[str], list[int]]:
    """The covariates, and five evenly spaced horizons."""
    return [name for name in data if name.startswith("W")], [
        int(data.time.max() * k / 5) for k in range(1, 6)
    ]


def our_survival(job: str, data: pd.DataFrame, setting: dict[str, Any]) -> Finding:
    from riesz_pipeline import estimate

    baseline, times = _survival_terms(data)
    study = our_study("default" if setting.get("default") else "point")
    study["columns"] = {"baseline": baseline, "treatment": "A"}
    if setting.get("ate"):
        study["columns"]["outcome"] = "Y"
    else:
        study["follow_up"] = {"time": "time", "status": "Y", "event": 1, "censored": 0, "times": times}
    row = estimate(study, data).estimates[-1]
    return row["estimate"], row["std_error"], None


def cleverly_survival(job: str, data: pd.DataFrame, setting: dict[str, Any]) -> Finding:
    import cleverly as peer
    from sklearn.linear_model import LinearRegression

    baseline, times = _survival_terms(data)
    options = {"n_folds": 5, "n_jobs": setting["jobs"], "random_state": 1, "survival_model": setting["model"]}
    options |= {f"{role}_learner": logistic(setting) for role in ("outcome", "treatment", "censoring")}
    if setting["model"] == "iterated_mean":
        options["pseudo_learner"] = LinearRegression()
    design = peer.TimeToEvent(time="time", event="Y", treatment="A", baseline=baseline)
    estimand = peer.RegimeContrast({"never": 0, "always": 1}, reference="never", horizons=times)
    *_, found = (
        peer.CausalStudy(data, design=design).identify(estimand).estimate(**options).estimates.values()
    )
    try:
        return found.psi, found.std_error, None
    except peer.exceptions.CapabilityError:
        # It gives no standard error if some time has no event in an arm.
        return found.psi, np.nan, None


def doubleml(job: str, data: pd.DataFrame, setting: dict[str, Any]) -> Finding:
    import doubleml as peer

    model = peer.DoubleMLIRM(
        peer.DoubleMLData(data, "Y", "A", BASELINE), logistic(setting), logistic(setting), n_folds=5
    )
    model.fit(n_jobs_cv=setting["jobs"], store_predictions=False)
    return model.coef[0], model.se[0], None


def dml_rs(job: str, data: pd.DataFrame, setting: dict[str, Any]) -> Finding:
    """Its outcome model is linear, since it takes no classifier for one. It uses every core by itself."""
    import dml_rs as peer

    model = peer.IRM(peer.Ols(), peer.LogisticRegression(C=1e9), n_folds=5)
    model.fit(data[BASELINE].to_numpy(float), data.Y.to_numpy(float), data.A.to_numpy(float))
    return np.ravel(model.coef_)[0], np.ravel(model.se_)[0], None


def our_wide(job: str, data: pd.DataFrame, setting: dict[str, Any]) -> Finding:
    from riesz_pipeline import estimate

    baseline = [name for name in data if name not in ("A", "Y")]
    columns = {
        "baseline": baseline,
        "treatment": "A",
        "outcome": "Y",
        "categorical": list({"site"} & {*data}),
    }
    learners = {"outcome": "glmnet", "representer": "glmnet"}
    (row,) = estimate(our_study("default") | {"columns": columns, "learners": learners}, data).estimates
    return row["estimate"], row["std_error"], None


def doubleml_wide(job: str, data: pd.DataFrame, setting: dict[str, Any]) -> Finding:
    """The partially linear model needs no logistic lasso, and so is its fastest. The grid is as ours."""
    import doubleml as peer
    from sklearn.linear_model import LassoCV

    data = pd.get_dummies(data, columns=list({"site"} & {*data}), drop_first=True, dtype=float)
    lasso = LassoCV(alphas=24, cv=3, precompute=setting["gram"])
    model = peer.DoubleMLPLR(peer.DoubleMLData(data, "Y", "A"), lasso, lasso, n_folds=5)
    model.fit(n_jobs_cv=setting["jobs"], store_predictions=False)
    return model.coef[0], model.se[0], None


def main(product: str, job: str, path: str, setting: dict[str, Any], repeats: int) -> None:
    warnings.simplefilter("ignore")
    os.environ["PYTHONWARNINGS"] = "ignore"  # For the peers' worker processes.
    with np.load(path) as arrays:
        data = pd.DataFrame({name: arrays[name] for name in arrays}, copy=False)
    run, seconds = {"ours": ours, "cleverly": cleverly, "DoubleML": doubleml, "dml-rs": dml_rs}[product], []
    if job == "survival":
        run = {"ours": our_survival, "cleverly": cleverly_survival}[product]
    if job == "wide":
        run = {"ours": our_wide, "DoubleML": doubleml_wide}[product]
    # Imports and first calls are nobody's steady speed.
    run(
        "point" if job == "default" else job,
        (data[["W0", "A", "Y"]] if job == "wide" else data)[:2000],
        setting,
    )
    for _ in range(repeats):
        nuisances = None
        start = time.perf_counter()
        estimate, error, nuisances = run(job, data, setting)
        seconds.append(time.perf_counter() - start)
    found = {
        "seconds": float(np.median(seconds)),
        "estimate": float(estimate),
        "std_error": float(error),
        "megabytes": peak_megabytes(),
    }
    print(json.dumps(found | ({"nuisances": np.array(nuisances()).tolist()} if job == "default" else {})))


def peak_megabytes() -> float:
    """Of this process alone. `ru_maxrss` would carry over the parent's peak."""
    with Path("/proc/self/status").open() as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6


if __name__ == "__main__":
    main(*sys.argv[1:4], json.loads(sys.argv[4]), int(sys.argv[5]))
