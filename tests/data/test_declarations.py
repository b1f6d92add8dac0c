"""What a study declares is held to its data, and a sound study gets no alarm."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import Study, estimate
from riesz_pipeline.cohort.validation import validate_copies
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.results.description import plan_notes
from tests.helpers import numbers, point_data, point_study, refusal, row

FOLLOW_UP = {"time": "T", "status": "D", "event": 1, "censored": [0], "times": [1]}


def said(code, data, columns=None, **keys):
    """The messages with this code that need no fit."""
    study = Study.load(point_study(columns, **keys))
    plan = Plan(study, validate_copies(study, data)[0])
    return " ".join(note.message for note in plan_notes(plan) if note.code == code)


def visits():
    return point_data().assign(who=np.arange(400) // 2, visit=np.arange(400) % 2, ward=np.arange(400) // 10)


@pytest.mark.parametrize("ids", ["who", ["who", "visit"], ["ward", "who"]])
def test_a_repeated_id(ids):
    assert "400 units have 200 ids" in said("repeated_id", visits(), {"id": ids})


def test_a_cluster_must_hold_each_id_whole():
    data = visits().assign(rater=np.arange(400) % 25)
    assert "different clusters of 'rater'" in said("repeated_id", data, {"id": "who", "cluster": "rater"})
    assert said("repeated_id", data, {"id": "who"}, randomisation={"strata": ["ward"]})
    assert not said("repeated_id", data, {"id": "who", "cluster": "ward"})


def test_ids_that_the_study_explains():
    data = visits()
    copies = pd.concat([data.assign(who=range(400), copy=k) for k in (1, 2)])
    spells = data.assign(S=data.visit, T=data.visit + 1, D=data.visit * data.V)
    start_stop = FOLLOW_UP | {"id": "who", "start": "S", "width": 1, "times": [2]}
    plain = {"id": "who", "baseline": []}
    for frame, columns, keys in (
        (data, plain, {"long": {"id": "who", "period": "visit"}}),
        (spells, plain | {"outcome": None}, {"follow_up": start_stop}),
        (copies, {"id": "who", "imputation": "copy"}, {}),
        (data.assign(who=data.index % 10), {"id": ["ward", "who"]}, {}),
        (data.assign(who=np.where(data.index < 50, np.nan, data.index)), {"id": "who"}, {}),
        (data.assign(Y=data.Y.mask(data.visit == 0)), {"id": "who"}, {"missing": {"outcome": "drop"}}),
        (data.assign(A=data.visit), {"id": "who"}, {"randomisation": {"strata": ["who"]}}),
    ):
        assert not said("repeated_id", frame, columns, **keys)


def trial(chance, size=4000, seed=0):
    """`chance` is that of treatment where V is 0 and where it is 1."""
    data, random = point_data(size, seed), np.random.default_rng(seed + 1000)
    data["p"] = np.where(data.V, chance[1], chance[0])
    return data.assign(A=random.binomial(1, data.p))


def test_the_arms_sizes_are_tested_as_a_binomial():
    # Of 100 tosses, 70 heads or tails have a chance of 7.9e-5, and 69 of 1.8e-4.
    data = point_data(100)
    assert not said("arm_sizes", data.assign(A=data.index < 69), propensity=0.5)
    assert "50.0% of the 100 units, but 70.0%" in said(
        "arm_sizes", data.assign(A=data.index < 70), propensity=0.5
    )


def test_a_propensity_that_varies_is_tested_within_its_values():
    data = trial((0.3, 0.7))
    assert not said("arm_sizes", data, propensity="p")
    assert "whose propensity is" in said("arm_sizes", data, propensity="1 - p")
    assert "quarter" in said("arm_sizes", data, propensity="1 / (1 + exp(-X))")


def test_each_of_several_arms_and_periods_is_tested():
    data = point_data(3000).assign(A=np.resize(["a", "b", "c", "c"], 3000))
    ate = {"ate": {"kind": "ate", "treated": "a", "control": "b"}}
    assert not said("arm_sizes", data, propensity={"a": 0.25, "b": 0.25, "c": 0.5}, estimands=ate)
    assert "A = c" in said("arm_sizes", data, propensity=0.33, estimands=ate)
    data = trial((0.5, 0.5)).assign(B=np.arange(4000) % 5 == 0)
    assert "B = true" in said("arm_sizes", data, {"treatment": ["A", "B"]}, propensity=0.5)
    assert not said("arm_sizes", data, {"treatment": ["A", "B"]}, propensity=[0.5, 0.2])


def test_clusters_that_were_randomised_whole_are_counted_once():
    data = point_data(4000).assign(school=np.arange(4000) // 40)
    assert not said("arm_sizes", data.assign(A=data.school < 60), {"cluster": "school"}, propensity=0.5)
    assert "100 clusters" in said(
        "arm_sizes", data.assign(A=data.school < 80), {"cluster": "school"}, propensity=0.5
    )
    wedge = data.assign(A=(data.school < 60) ^ (data.index % 40 == 0))
    assert not said("arm_sizes", wedge, {"cluster": "school"}, propensity=0.5)


def test_an_arm_may_be_sampled_more_than_the_other():
    data = trial((0.5, 0.5)).assign(chance=lambda d: np.where(d.A, 1, 0.5))
    data["S"] = (np.random.default_rng(1).random(4000) < data.chance).astype(int)
    sample = data[data.S == 1].assign(w=lambda d: 1 / d.chance)
    phases = {"indicator": "S", "given": ["V", "Y"], "probability": "chance"}
    hidden = data.assign(A=data.A.mask(data.S == 0), X=data.X.mask(data.S == 0))
    for frame, columns, keys in (
        (sample, {"weights": "w"}, {}),
        (hidden.assign(A=data.A), {}, {"two_phase": phases | {"given": ["A", "V", "Y"]}}),
        (hidden, {}, {"two_phase": phases}),
    ):
        assert not said("arm_sizes", frame, columns, propensity=0.5, **keys)
        assert said("arm_sizes", frame, columns, propensity=0.3, **keys)


@pytest.mark.parametrize(
    ("chance", "arms"), [(0.5, ("drug", "placebo")), (0.67, ("drug", "placebo")), (0.5, (2, 1))]
)
@pytest.mark.parametrize("keys", [{}, {"trim": [0.1, 0.9]}])
def test_one_propensity_serves_labelled_arms(chance, arms, keys):
    data = trial((chance, chance), 600)
    ate = {"ate": {"kind": "ate", "treated": arms[0], "control": arms[1]}}
    keys = keys | {
        "propensity": chance,
        "learners": {"outcome": "mean"},
        "folds": 1,
        "estimators": "one_step",
    }
    found = row(estimate(point_study(estimands=ate, **keys), data.assign(A=np.where(data.A, *arms))))
    terms = (data.A / chance - (1 - data.A) / (1 - chance)) * (data.Y - data.Y.mean())
    assert found["estimate"] == pytest.approx(terms.mean())
    assert found["std_error"] == pytest.approx(terms.sem(), rel=0.02)


def test_a_propensity_whose_arm_is_unclear_is_refused():
    data = trial((0.67, 0.67), 200)
    one, other = ({"kind": "ate", "treated": a, "control": b} for a, b in ("kl", "lk"))
    for arms, estimands in (
        ("kl", {"one": one, "other": other}),
        ("kl", {"mean": {"kind": "mean", "policy": {"set": "k"}}}),
        ((2, 1), {"ate": {"kind": "ate", "treated": 2, "control": 1}}),
    ):
        study = point_study(estimands=estimands, propensity=0.67)
        assert "map each level" in refusal(study, data.assign(A=np.where(data.A, *arms)))


GIVEAWAYS = {
    "copy": lambda d: d.assign(Z=d.Y),
    "log": lambda d: d.assign(Z=np.exp(d.Y)),
    "copy with gaps": lambda d: d.assign(Z=d.Y.mask(d.index % 3 == 0)),
    "sum": lambda d: d.assign(Z=d.Y + 2 * d.X - d.V),
    "rounded sum": lambda d: d.assign(
        Z=(10 * (d.Y + d.X)).round(1), X=(10 * d.X).round(1), Y=(10 * d.Y).round(1)
    ),
    "percent change": lambda d: d.assign(X=d.X + 9, Z=(d.X + 9) * (1 + d.Y / 100)),
    "threshold": lambda d: d.assign(Z=d.Y, Y=d.Y > 1),
    "responder": lambda d: d.assign(Z=d.Y + d.X, Y=d.Y > 1),
    "bands": lambda d: d.assign(Z=d.Y > 1),
    "cause": lambda d: d.assign(Z=np.where(d.Y > 1, np.where(d.V, "cancer", "stroke"), "lives"), Y=d.Y > 1),
    "recorded for cases": lambda d: d.assign(Z=d.X.where(d.Y > 1) ** 2, Y=d.Y > 1),
    "rare copy": lambda d: d.assign(Y=d.Y.rank() <= 8, Z=2 - (d.Y.rank() <= 8)),
}


@pytest.mark.parametrize("size", [300, 30_000])
@pytest.mark.parametrize("made", GIVEAWAYS)
def test_covariates_that_give_the_outcome_away(made, size):
    data, columns = GIVEAWAYS[made](point_data(size)), {"baseline": ["X", "V", "Z"]}
    assert "'Z'" in said("outcome_determined", data, columns, missing={"covariates": "impute"})


def test_covariates_that_give_follow_up_away():
    data = point_data().assign(T=lambda d: np.exp(d.Y), D=np.arange(400) % 3)
    columns = {"baseline": ["X", "Z"], "outcome": None}
    assert "'T'" in said("outcome_determined", data.assign(Z=data["T"] / 7), columns, follow_up=FOLLOW_UP)
    assert "'D'" in said("outcome_determined", data.assign(Z=data.D == 1), columns, follow_up=FOLLOW_UP)
    assert not said("outcome_determined", data.assign(Z=data.V), columns, follow_up=FOLLOW_UP)
    events = data.assign(Y1=data.Y > 2, Y2=data.Y > 1, Z=data.Y > 1)
    assert said("outcome_determined", events, columns | {"outcome": ["Y1", "Y2"]})


@pytest.mark.parametrize("seed", range(3))
def test_covariates_that_only_predict_well_or_are_many(seed):
    data, random = point_data(60, seed), np.random.default_rng(seed + 1000)
    for count in (20, 59, 80):
        wide = pd.DataFrame(random.normal(size=(60, count))).add_prefix("W")
        for outcome in (data.Y, data.Y.rank() <= 2):
            assert not said("outcome_determined", data.assign(Y=outcome).join(wide), {"baseline": list(wide)})
    data = point_data(2000, seed)
    huge = data.X.mask(data.index == 0, 1e9)
    for frame in (
        data.assign(Y=data.Y + 50 * data.X),
        data.assign(Y=data.Y + 30 * data.V),
        data.assign(Y=data.A + data.X),
        data.assign(X=huge, Y=data.Y + huge),
        data.assign(Y=(data.Y > 1) * data.V),
    ):
        assert not said("outcome_determined", frame)


def neighbours():
    """3,000 people in 2,000 areas, who share all but their outcomes."""
    random = np.random.default_rng(0)
    areas = point_data(2000).assign(area=range(2000), w=random.lognormal(size=2000))
    return areas.sample(3000, replace=True, random_state=0).assign(Y=random.binomial(1, 0.1, 3000))


def test_shared_values_are_no_copies():
    data = neighbours()
    assert not said("repeated_rows", data)
    # These hold however alike the outcomes of those who share a value.
    alike = data.assign(Y=data.area % 2, p=expit(data.X / 9))
    assert not said("repeated_rows", alike, {"baseline": ["V"], "weights": "w"})
    assert not said("repeated_rows", alike, {"baseline": ["V"]}, propensity="p")
    assert not said("repeated_rows", alike, {"cluster": "area"})


def test_copies_in_a_survey_are_still_found():
    data = neighbours().assign(X=np.random.default_rng(1).normal(size=3000))
    assert "30 rows" in said(
        "repeated_rows", pd.concat([data, data[:30]]), {"weights": "w", "cluster": "area"}
    )


@pytest.mark.parametrize(
    "expression",
    [
        "where(X > 1, 'unknown', where(V, 'yes', 'no'))",
        "where(X > 1, 'unknown', answer)",
        "where(X > 1, 'unknown', where(V, 'Yes', answer))",
    ],
)
def test_yes_and_no_are_labels_beside_others(expression):
    data = point_data().assign(answer=lambda d: np.where(d.V, "Yes", "No"))
    study = point_study({"baseline": ["X", "Z"]}, estimands={"ate": {"kind": "ate", "by": "Z"}})
    written = estimate(study, data.assign(Z=data.answer.mask(data.X > 1, "unknown")))
    assert numbers(estimate(study | {"prepare": [{"derive": {"Z": expression}}]}, data)) == numbers(written)


def test_a_number_among_labels_is_refused():
    study = point_study({"baseline": ["Z"]}, prepare=[{"derive": {"Z": "where(V, 1, 'unknown')"}}])
    assert "put 1 in quotes" in refusal(study, point_data())


def test_imputed_copies_share_a_splines_knots_and_the_other_features_means():
    data, random = point_data(500), np.random.default_rng(1)
    copies = [
        data.assign(
            X=data.X + (data.index < 150) * random.normal(0, k, 500), V=data.V * (data.index > 50 * k)
        )
        for k in (1, 2, 3)
    ]
    stacked = pd.concat(copy.assign(copy=k) for k, copy in enumerate(copies, 1))
    knots = stacked.X.quantile([0.05, 0.5, 0.95]).round(1).tolist()

    def fitted(frame, knots, **columns):
        fit = {"kind": "projection", "of": "ate", "onto": [{"spline": "X", "knots": knots}, "V"]}
        return estimate(point_study(columns, estimands={"ate": {"kind": "ate"}, "fit": fit}, folds=1), frame)

    pooled, each = fitted(stacked, 3, imputation="copy"), [fitted(copy, knots) for copy in copies]
    for term in ("intercept", "X spline 1", "V"):
        estimates, errors = np.array(
            [[row(r, term=term)[k] for r in each] for k in ("estimate", "std_error")]
        )
        rubin = np.sqrt(np.mean(errors**2) + 4 / 3 * estimates.var(ddof=1))
        assert row(pooled, term=term)["estimate"] == pytest.approx(estimates.mean())
        assert row(pooled, term=term)["std_error"] == pytest.approx(rubin, rel=0.01)
    # At the first knot the curved term is 0.
    intercept, slope, of_v = (row(pooled, term=term, at=None)["estimate"] for term in ("intercept", "X", "V"))
    line = intercept + slope * knots[0] + of_v * stacked.V.mean()
    assert row(pooled, at=knots[0])["estimate"] == pytest.approx(line)
