"""Results and studies from Python: statsmodels' habits, notebooks, and the typed constructors."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from jupyter_client.manager import start_new_kernel

from riesz_pipeline import Refusal, Results, Study, build, estimate
from riesz_pipeline.estimands import kinds
from riesz_pipeline.study import follow_up, inputs, learners, policies, report, sensitivity
from tests.helpers import GLM, contrast_of_arms, point_data, point_study
from tests.reporting.pages import NASTY, Page

DATA = point_data(600).assign(site=lambda d: d.index // 20, w=lambda d: 1 + d.index % 3)


def test_the_covariance_is_that_of_a_clustered_regression(tmp_path):
    columns = {"baseline": [], "cluster": "site", "weights": "w"}
    study = point_study(
        columns,
        estimands=contrast_of_arms("difference"),
        folds=1,
        learners={"outcome": "cells", "representer": "cells"},
    )
    estimate(study, DATA, out=tmp_path)
    results = Results.load(tmp_path)
    model = smf.wls("Y ~ A", DATA, weights=DATA.w)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": DATA.site, "use_correction": False})
    rows = np.array([[0, 1], [1, 1], [1, 0]])
    np.testing.assert_allclose(results.params, rows @ fit.params)
    np.testing.assert_allclose(results.cov_params(), rows @ fit.cov_params().to_numpy() @ rows.T * 30 / 29)
    assert list(results.cov_params()) == list(results.influence) == list(results.bse.index)


def test_the_diagonal_has_the_standard_errors_and_scenarios_have_no_covariance():
    results = estimate(
        point_study(estimands=contrast_of_arms("ratio"), repeats=2, scenarios={"b": {"seed": 2}}), DATA
    )
    matrix = results.cov_params().to_numpy()
    np.testing.assert_allclose(matrix.diagonal(), results.bse**2)
    assert np.isnan(matrix[:3, 3:]).all() and np.isfinite(matrix[3:, 3:]).all()
    assert results.pvalues.notna().tolist() == [True, False, False] * 2


@pytest.mark.parametrize("columns", [{}, {"cluster": "site"}])
def test_limits_at_another_level_are_those_of_a_run_at_it(columns):
    study, data = point_study(columns, estimands=contrast_of_arms("ratio")), DATA.assign(Y=DATA.Y + 5)
    pd.testing.assert_frame_equal(
        estimate(study, data).conf_int(0.2), estimate(study | {"confidence": 0.8}, data).conf_int()
    )


def test_a_score_interval_is_refused_at_another_level():
    results = estimate(point_study(), DATA.assign(Y=(DATA.Y > 3.2) * 1))
    assert results.conf_int(0.05).iloc[0].tolist() == [
        results.estimates[0][key] for key in ("ci_lower", "ci_upper")
    ]
    for alpha, words in ((0.1, "confidence: 0.9"), (5, "between 0 and 1")):
        with pytest.raises(Refusal, match=words):
            results.conf_int(alpha)


def test_the_summary_and_the_notebook_view_keep_text_as_text():
    results = pickle.loads(pickle.dumps(estimate(point_study(estimands={NASTY[0]: {"kind": "ate"}}), DATA)))
    summary = results.summary()
    for text in (str(summary), summary.as_latex(), summary.as_markdown(), summary.as_html()):
        assert f"{results.params.iloc[0]:.3f}" in text
    for page in (Page(summary._repr_html_()), Page(results._repr_html_())):
        assert "table" in page.tags and "script" not in page.tags and NASTY[0] in page.text


@pytest.mark.slow
def test_a_notebook_shows_progress_and_then_a_table_and_a_plot():
    manager, client = start_new_kernel(startup_timeout=600)
    messages = []
    try:
        code = "from tests.helpers import *; estimate(point_study(), point_data())"
        client.execute_interactive(code, output_hook=messages.append, timeout=600)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    *bars, gone, result = (
        each["content"]["data"]["text/html"] for each in messages if "data" in each["content"]
    )
    assert any("<progress" in bar for bar in bars) and gone == "" and {"table", "img"} <= Page(result).tags


def test_constructors_build_the_study_that_its_keys_do():
    built = build.study(
        treatment="A",
        outcome="Y",
        baseline=DATA.columns[:2],
        estimands={"ratio": build.ratio("at_1", "at_0")}
        | {f"at_{a}": build.mean(build.policy(set=a)) for a in (1, 0)},
        prepare=[build.derive(Z="X * 2"), build.keep("Z > -3", label="Most")],
        learners=build.learners(**GLM),
        report=build.report(labels={"Y": build.label("pain", unit="mm")}),
        max_weight=None,
    )
    prepare = [{"derive": {"Z": "X * 2"}}, {"keep": "Z > -3", "label": "Most"}]
    labels = {"labels": {"Y": {"label": "pain", "unit": "mm"}}}
    assert built == Study(
        **point_study(estimands=contrast_of_arms("ratio"), prepare=prepare, report=labels, max_weight=None)
    )
    with pytest.raises(Refusal, match="exactly one of"):
        build.study(treatment="A", outcome="Y", estimands={"a": build.mean(build.policy(set=1, shift=1))})


SECTIONS = {
    **dict.fromkeys((build.ate, build.att, build.atc, build.ato), kinds.Effect),
    build.mean: kinds.Mean,
    build.restricted_mean: kinds.RestrictedMean,
    build.quantile: kinds.Quantiles,
    build.arms: kinds.Arms,
    build.mediation: kinds.Mediation,
    build.shift_curve: kinds.ShiftCurve,
    build.odds_curve: kinds.OddsCurve,
    build.dose_response: kinds.DoseResponse,
    build.projection: kinds.Projection,
    build.policy: policies.Policy,
    build.follow_up: follow_up.FollowUp,
    build.long: inputs.Long,
    build.two_phase: inputs.TwoPhase,
    build.missing: inputs.Missing,
    build.learners: learners.Learners,
    build.sensitivity: sensitivity.Sensitivity,
    build.label: report.Label,
    build.report: report.Report,
}


@pytest.mark.parametrize("make", SECTIONS, ids=lambda make: make.__name__)
def test_each_constructor_has_its_sections_keys(make):
    arguments = dict.fromkeys(inspect.signature(make).parameters, 0)
    kind = {"kind": make.__name__} if "kind" in SECTIONS[make].model_fields else {}
    assert make(**arguments) == arguments | kind and {*arguments, *kind} == set(SECTIONS[make].model_fields)
