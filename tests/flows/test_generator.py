"""A seeded slice of the generated studies, and proof that each check can fail."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

from flows.simulation.generator import case as cases
from flows.simulation.generator import pairs, sampling_checks
from flows.simulation.generator.case import Case
from flows.simulation.generator.features import CONTRASTS, QUESTIONS
from flows.simulation.generator.noise import Noise
from flows.simulation.generator.outcomes import LAWS, Predictors
from flows.simulation.generator.truth import TRUTHS
from flows.simulation.generator.verdicts import CHECKS, verdict
from riesz_pipeline import Refusal
from riesz_pipeline.estimands.kinds import KINDS


def case(*features, seed=1):
    return Case(seed, frozenset(features))


def test_the_generator_asks_for_every_kind_and_knows_its_truth():
    registered = {name for kind in KINDS for name in get_args(kind.model_fields["kind"].annotation)}
    asked = {
        spec["kind"] for each in (*QUESTIONS, *CONTRASTS) for spec in case(each).study()["estimands"].values()
    }
    assert registered == asked == set(TRUTHS)


def test_no_design_changes_the_law_of_a_unit():
    noise = Noise(200_000, np.random.default_rng(0), np.arange(200_000) // 10)
    noise.stratify("X", 5)
    noise.randomise_in_blocks("A1", "Y")
    one_a_cluster = slice(None, None, 10)
    assert all(kstest(noise[name][one_a_cluster], "uniform").pvalue > 0.01 for name in ("X", "A1", "Y", "Z"))
    noise.oversample("Z", below=0.1, share=0.5)
    assert np.mean(noise["Z"] < 0.1) == pytest.approx(0.5, abs=0.01)
    assert np.average(noise["Z"] < 0.1, weights=noise.weight) == pytest.approx(0.1, abs=0.003)


def test_the_closed_forms_of_timed_outcomes_are_the_means_of_their_draws():
    law, eta = LAWS["timed"], Predictors(np.array(0.4), np.array(1.3), np.array(0.2))
    drawn = law.draw(eta, np.random.default_rng(0).random(1_000_000))
    for horizon in (1, 2):
        seen = (drawn["time"] <= horizon) & (drawn["status"] == 1)
        assert law.mean(eta, horizon) == pytest.approx(seen.mean(), abs=0.0015)
        assert law.time_free(eta, horizon) == pytest.approx(
            np.minimum(drawn["time"], horizon).mean(), abs=0.002
        )


def replications(shift=0.0, error=1.0, width=1.0):
    value = np.random.default_rng(0).normal(shift, size=900)
    limits = {"ci_lower": value - 1.96 * width, "ci_upper": value + 1.96 * width}
    about = {"target": "effect", "estimator": "tmle", "truth": 0.0, "replication": range(900)}
    return pd.DataFrame(about | limits | {"estimate": value, "std_error": error})


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (replications(shift=0.4), "the bias is"),
        (replications(error=0.8), "the standard error is"),
        (replications(width=0.8), "it misses"),
        (replications(width=1.5), "times as wide"),
        (replications().assign(p_value=np.linspace(0, 0.5, 900)), "it rejects"),
    ],
)
def test_each_shortfall_is_found(rows, said):
    assert not list(sampling_checks.shortfalls(replications()))
    assert any(said in each.words and each.z > 3.5 for each in sampling_checks.shortfalls(rows))


def test_a_study_that_forgets_its_weights_is_found_to_be_biased(monkeypatch):
    monkeypatch.delitem(cases._AS_COLUMNS, "weights")
    assert "its truth is" in verdict(case("set", "weights"), "bias", CHECKS["bias"])["detail"]


def test_a_refusal_must_name_a_feature():
    assert verdict(case("att", "two periods"), "bias", CHECKS["bias"])["verdict"] == "refused"
    assert not pairs.names_a_feature(
        case("att", "two periods"), Refusal("estimands.att: something is wrong.")
    )


def passes(study, check):
    found = verdict(study, check, CHECKS[check])
    assert found["verdict"] != "failed", f"{study}: {found['detail']}"


def test_the_prior_on_a_level_with_few_events_does_not_depend_on_its_label():
    passes(case("rare events", "small arm", "rare code", "threshold"), "invariance")


def test_imputed_copies_go_with_two_phases():
    assert verdict(case("two phases", "imputation"), "bias", CHECKS["bias"])["verdict"] == "passed"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("check", ["bias", "invariance", "fast_paths"])
def test_random_studies(seed, check):
    passes(Case(seed), check)


@pytest.mark.slow
def test_the_reports_counts():
    passes(case("timed", "clusters", "two phases", "removed rows"), "counts")


@pytest.mark.slow
@pytest.mark.parametrize("features", [("blocks", "removed rows"), ("odds", "effect_in", "weights")])
def test_replications(features):
    passes(case(*features), "calibration")


@pytest.mark.slow
def test_a_flow_and_dask_give_the_same_bits(served):
    passes(case("events by period", "rule", "ratio", "censoring", "clusters"), "runners")


@pytest.mark.slow
def test_every_pair_is_in_a_study_and_in_the_manual():
    studies = pairs.cover(1)
    refusals = {study: pairs.refusal_of(study.seed, study.features) for study in studies}
    assert all(pairs.names_a_feature(study, why) for study, why in refusals.items() if why)
    for pair in pairs.all_pairs():
        verdicts = [refusals[study] is None for study in studies if pair <= study.features]
        assert verdicts and any(verdicts) == bool(pairs.accepted_with(pair))
    assert pairs.PAGE.read_text() == pairs.page(), "Run python -m flows.simulation.generator --table"
