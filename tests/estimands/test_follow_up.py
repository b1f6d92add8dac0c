"""A time and a status, against the exact oracle and against lifelines."""

import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

from flows.simulation import survival as designs
from riesz_pipeline import check, estimate
from riesz_pipeline.cohort import follow_up
from tests.exact import SATURATED, assert_exact, plug_in, table
from tests.helpers import GLM, assert_near_truth, codes, numbers, refusal, row

FOLLOW_UP = {"time": "T", "status": "S", "event": 1, "censored": 0, "times": [1, 3]}
BOTH = ["tmle", "one_step"]


def study(estimands=None, columns=None, follow=None, **keys):
    return {
        "columns": {"baseline": ["W"], "treatment": "A"} | (columns or {}),
        "follow_up": FOLLOW_UP | (follow or {}),
        "estimands": estimands or {"ate": {"kind": "ate"}},
    } | keys


def discrete(seed=0, **levels):
    return table({"W": [0, 1], "A": [0, 1]} | levels | {"T": [0, 1, 2.5, 4], "S": [0, 1, 2]}, seed)


def conditional(law, given, horizon, restricted):
    """The product-limit risk or restricted mean, forwards in time."""
    entries = law.values("E") if "E" in law.cells else [None]
    risk, mean, free, before = 0, 0, 1, 0
    for t in (t for t in law.values("T") if t <= horizon):
        entered = [{} if e is None else {"E": e} for e in entries if not e or e < t]
        at_risk = sum(law.p(**given, **e, T=u) for u in law.values("T") if u >= t for e in entered)
        event, competing = (law.p(**given, T=t, S=cause) / at_risk for cause in (1, 2))
        risk, mean, before = risk + free * event, mean + free * (t - before), t
        free = free * (1 - event - competing)
    return mean + free * (horizon - before) if restricted else risk


def standardised(policy, horizon, restricted=False, among=None):
    def functional(law):
        def unit(w):
            return law.over("A", w, lambda h: conditional(law, h | {"A": policy(h)}, horizon, restricted))

        if among and "A" in among:
            return law.over("W", among, lambda h: conditional(law, h | {"A": policy(h)}, horizon, restricted))
        return unit(among) if among else law.over("W", {}, unit)

    return functional


def risks_and_means(policy):
    return {
        f"{name}/time={time}": standardised(policy, time, restricted=name == "free")
        for name in ("risk", "free")
        for time in (1, 3)
    }


def under(policy):
    return {"risk": {"kind": "mean", "policy": policy}, "free": {"kind": "restricted_mean", "policy": policy}}


VARIATIONS = [
    ({}, True),
    ({"representers": "direct"}, True),
    ({"learners": {"outcome": "mean", "representer": "cells"}}, False),
    ({"learners": {"outcome": "cells", "representer": "mean"}}, False),
]


@pytest.mark.parametrize(("keys", "influence"), VARIATIONS)
@pytest.mark.parametrize(
    ("written", "policy"),
    [
        ({"set": 2}, lambda h: 2),
        ({"rule": "W"}, lambda h: h["W"]),
        ({"shift": 1, "upper": 2}, lambda h: min(h["A"] + 1, 2)),
        ("natural", lambda h: h["A"]),
    ],
)
def test_policies_with_weights_and_clusters(written, policy, keys, influence):
    data = discrete(A=[0, 1, 2])
    random = np.random.default_rng(0)
    data = data.assign(w=random.uniform(0.5, 2, len(data)), site=random.integers(0, 40, len(data)))
    declared = study(under(written), {"weights": "w", "cluster": "site"}, estimators=BOTH, **keys)
    assert_exact(declared, data, risks_and_means(policy), influence)


@pytest.mark.parametrize(("keys", "influence"), VARIATIONS)
def test_subgroups_the_treated_and_ratios(keys, influence):
    estimands = {"by": {"kind": "ate", "by": "W"}, "att": {"kind": "att"}}
    estimands |= {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}
    estimands |= {"ratio": {"kind": "ratio", "of": ["on", "off"]}}

    def contrast(combine, among=None):
        on, off = (standardised(lambda h, a=a: a, 3, among=among) for a in (1, 0))
        return lambda law: combine(on(law), off(law))

    functionals = {f"by/subgroup={w}/time=3": contrast(np.subtract, {"W": w}) for w in (0, 1)}
    functionals |= {"att/time=3": contrast(np.subtract, {"A": 1}), "ratio/time=3": contrast(np.divide)}
    assert_exact(study(estimands, estimators=BOTH, **keys), discrete(), functionals, influence)


def test_delayed_entry():
    data = discrete(E=[0, 0.5, 1]).query("E == 0 or E < T").reset_index(drop=True)
    declared = study(under({"set": 1}), follow={"entry": "E"}, estimators=BOTH)
    assert_exact(declared, data, risks_and_means(lambda h: 1))


def test_a_case_cohort_sample():
    """W is measured in the cases and in some of the others."""
    data = pd.concat([discrete(seed) for seed in range(3)], ignore_index=True)
    sampled = (data.S == 1) | (np.random.default_rng(0).random(len(data)) < 0.6)
    data = data.assign(R=sampled * 1, W=data.W.where(sampled))
    phases = {"indicator": "R", "given": ["A", "T", "S"], "learner": "cells"}

    def reweighted(functional):
        def of_the_cohort(law):
            mass = np.zeros_like(law.mass)
            for i in np.flatnonzero(law.cells["R"] == 1):
                mass[i] = law.mass[i] / law.p({name: law.cells[name][i] for name in "ATS"}, R=1)
            return functional(type(law)(law.cells, mass))

        return of_the_cohort

    functionals = {name: reweighted(f) for name, f in risks_and_means(lambda h: 1).items()}
    assert_exact(study(under({"set": 1}), two_phase=phases, estimators=BOTH), data, functionals)


def test_missing_statuses_are_refused_dropped_or_at_random():
    data = discrete().assign(S=lambda d: d.S.mask(d.index % 9 == 0))
    assert "'T or S' is missing in" in refusal(study(), data)
    complete = data.dropna()
    dropped = estimate(study(missing={"outcome": "drop"}, **SATURATED), data)
    assert numbers(dropped) == numbers(estimate(study(**SATURATED), complete))
    censored = estimate(study(under({"set": 1}), missing={"outcome": "censor"}, **SATURATED), data)
    within = [plug_in(standardised(lambda h: 1, 3, among={"W": w}), complete)[0] for w in (0, 1)]
    expected = np.average(within, weights=data.W.value_counts().sort_index())
    assert row(censored, estimand="risk", time=3)["estimate"] == pytest.approx(expected)


def exponential(n, seed, decimals=12):
    random = np.random.default_rng(seed)
    event, other, leaves = (random.exponential(scale, n).round(decimals) for scale in (3, 6, 4))
    time = np.minimum.reduce([event, other, leaves])
    return pd.DataFrame({"T": time, "S": np.select([event == time, other == time], [1, 2], 0)})


def crude(data, **follow):
    declared = {"columns": {}, "follow_up": FOLLOW_UP | {"times": [0.7, 2, 4]} | follow, "estimators": BOTH}
    results = estimate(declared | {"estimands": under("natural")} | SATURATED, data)
    return {name: results.to_pandas().query("estimand == @name") for name in ("risk", "free")}


@pytest.mark.parametrize("decimals", [0, 1, 12], ids=["heavy ties and zeros", "ties", "no ties"])
def test_without_covariates_it_is_kaplan_meier(decimals):
    data = exponential(600, 1, decimals).assign(S=lambda d: np.minimum(d.S, 1))
    fitted, found = KaplanMeierFitter().fit(data["T"], data.S), crude(data)
    risk, free = found["risk"], found["free"]
    np.testing.assert_allclose(risk.estimate, 1 - fitted.predict(risk.time), atol=1e-8)
    steps = fitted.event_table
    for time, mean, error, value in zip(risk.time, free.estimate, risk.std_error, risk.estimate, strict=True):
        assert mean == pytest.approx(restricted_mean_survival_time(fitted, time), abs=1e-8)
        seen = steps[steps.index <= time]
        greenwood = (1 - value) * np.sqrt(
            (seen.observed / seen.at_risk / (seen.at_risk - seen.observed)).sum()
        )
        assert error == pytest.approx(greenwood * np.sqrt(600 / 599), rel=1e-8)


def test_without_covariates_it_is_aalen_johansen():
    data = exponential(600, 2)
    fitted = AalenJohansenFitter(calculate_variance=False).fit(data["T"], data.S, event_of_interest=1)
    risk = crude(data)["risk"]
    np.testing.assert_allclose(
        risk.estimate, fitted.cumulative_density_.iloc[:, 0].asof(risk.time), atol=1e-8
    )


def test_with_delayed_entry_it_is_the_truncated_kaplan_meier():
    data = exponential(900, 3).assign(S=lambda d: np.minimum(d.S, 1))
    data = data.assign(E=np.random.default_rng(0).uniform(-0.5, 2, 900).clip(0)).query("E < T")
    with warnings.catch_warnings(action="ignore"):
        fitted = KaplanMeierFitter().fit(data["T"], data.S, entry=data.E)
    risk = crude(data, entry="E")["risk"]
    np.testing.assert_allclose(risk.estimate, 1 - fitted.predict(risk.time), atol=1e-8)


def test_past_the_limit_neighbouring_times_are_tied(monkeypatch):
    data = exponential(3000, 4)
    exact = crude(data)
    monkeypatch.setattr(follow_up, "MAX_CELLS", 0)
    monkeypatch.setattr(follow_up, "ALWAYS_EXACT", 500)
    for name, tied in crude(data).items():
        gaps = np.abs(tied.estimate - exact[name].estimate)
        assert gaps.max() > 0 and (gaps < 0.05 * tied.std_error).all()


@pytest.mark.parametrize("learners", [GLM, {}], ids=["glm", "default"])
def test_confounding_and_dependent_censoring(learners):
    design = designs.FOLLOW_UP
    results = estimate(
        design.studies["default"] | {"learners": learners}, design.draw(2000, np.random.default_rng(0))
    )
    truth = designs.true_values(200_000)
    for found in results.estimates:
        assert_near_truth(found, truth[f"{found['estimand']}/time={found['time']}"], largest_error=0.1)
        assert found["band_lower"] < found["ci_lower"] < found["ci_upper"] < found["band_upper"]
    for score in results.diagnostics["scores"]:
        assert abs(score["mean_influence"]) < 1e-8
    assert not codes(results)


def test_a_shifted_continuous_dose():
    """The hazard is exp(W/2 − A/2) / 3, and the truth comes from the same draws without censoring."""
    random = np.random.default_rng(0)
    w, noise, unit = random.normal(size=200_000), random.normal(size=200_000), random.exponential(3, 200_000)
    time, shifted = (unit * np.exp((0.5 * w + noise + shift - w) / 2) for shift in (0, 0.5))
    leaves = random.exponential(6, 200_000) * np.exp(-w / 3)
    data = pd.DataFrame(
        {"W": w, "A": 0.5 * w + noise, "T": np.minimum(time, leaves), "S": (time < leaves) * 1}
    )
    estimands = {"curve": {"kind": "shift_curve", "shifts": [0, 0.5]}}
    results = estimate(study(estimands, learners=GLM), data[:4000])
    assert_near_truth(row(results, shift=0.5, time=3), np.mean(shifted <= 3), largest_error=0.012)
    slope = (np.mean(shifted <= 3) - np.mean(time <= 3)) / 0.5
    assert_near_truth(row(results, term="trend", time=3), slope, largest_error=0.012)


def test_labels_codes_and_cdisc_agree():
    data = discrete()
    expected = numbers(estimate(study(**SATURATED), data))
    labelled = data.assign(S=data.S.map({0: "lost", 1: "relapse", 2: "death"}))
    labelled.loc[(data.S == 0) & (data.index % 2 == 0), "S"] = "end of study"
    follow = {"event": "relapse", "censored": ["lost", "end of study"]}
    np.testing.assert_allclose(numbers(estimate(study(follow=follow, **SATURATED), labelled)), expected)
    single = data[data.S < 2]
    adam = single.assign(AVAL=single["T"], CNSR=np.where(single.S == 1, 0, 1 + single.index % 2))
    follow = {"time": "AVAL", "status": "CNSR", "event": 0, "censored": [1, 2, 3]}
    np.testing.assert_allclose(
        numbers(estimate(study(follow=follow, **SATURATED), adam)),
        numbers(estimate(study(**SATURATED), single)),
    )


@pytest.mark.slow
def test_every_horizon_and_policy_shares_the_hazards(tmp_path):
    data = designs.FOLLOW_UP.draw(400, np.random.default_rng(0))
    declared = designs.FOLLOW_UP.studies["default"] | {"learners": GLM}
    fits = sorted(fit["nuisance"] for fit in check(declared, data)["fits"])
    assert fits == ["censoring hazard", "competing event hazard", "event hazard", "treatment"]
    first, again = (estimate(declared, data, out=tmp_path, threads=threads) for threads in (1, 2))
    assert again.tasks["computed"] == 0
    assert numbers(first) == numbers(again) == numbers(estimate(declared, data, threads=2))


def test_results_do_not_depend_on_the_unit_of_time_or_the_order_of_rows():
    data = designs.FOLLOW_UP.draw(400, np.random.default_rng(1)).assign(fold=lambda d: d.index % 3)
    declared = designs.FOLLOW_UP.studies["default"] | {"learners": GLM, "folds": "fold"}
    years = estimate(declared, data).to_pandas()
    in_days = declared | {"follow_up": declared["follow_up"] | {"times": [360 * t for t in designs.TIMES]}}
    days = estimate(in_days, data.assign(time=360 * data.time).sample(frac=1, random_state=0)).to_pandas()
    scale = np.where(years.estimand.isin(["free", "free_untreated", "gained"]), 360, 1)
    np.testing.assert_allclose(days.estimate / scale, years.estimate, atol=1e-7)
    np.testing.assert_allclose(days.std_error / scale, years.std_error, rtol=1e-6)


def test_a_default_grid_is_round_and_reaches_every_arm():
    data = exponential(800, 5).assign(W=0, A=lambda d: d.index % 2, T=lambda d: (100 * d["T"]).round())
    data["T"] = np.where(data.A == 1, data["T"] // 2, data["T"])
    results = estimate(study(under({"set": 1}), follow={"times": None}, learners=GLM), data)
    risks = results.to_pandas().query("estimand == 'risk'")
    assert risks.time.tolist() == list(range(20, int(data["T"][data.A == 1].quantile(0.9)) + 1, 20))
    assert risks.estimate.is_monotonic_increasing


def test_small_chances_of_staying_uncensored_are_pointed_out():
    random = np.random.default_rng(0)
    data = exponential(3000, 6).assign(W=random.binomial(1, 0.3, 3000), A=random.binomial(1, 0.5, 3000))
    leaves = np.where(data.W == 1, random.exponential(0.8, 3000), np.inf)
    data = data.assign(S=np.where(leaves < data["T"], 0, data.S), T=np.minimum(leaves, data["T"]))
    assert "heavy_censoring" not in codes(estimate(study(follow={"times": 1}, learners=GLM), data))
    assert "heavy_censoring" in codes(estimate(study(follow={"times": 3}, learners=GLM), data))
    assert "capped_weights" in codes(estimate(study(follow={"times": 3}, learners=GLM, max_weight=5), data))


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        ({"T": lambda d: d["T"] - 1}, {}, "'T' is negative in"),
        ({"T": lambda d: d["T"].mask(d.index == 3)}, {}, "is missing in 1 row (row 4)"),
        ({"T": lambda d: d["T"].mask(d.index == 3, np.inf)}, {}, "'T' is infinite in 1 row"),
        ({"T": lambda d: np.where(d.A, "long", "short")}, {}, "'T'"),
        (
            {"T": lambda d: d["T"].clip(upper=np.where(d.A, 2.5, 4))},
            {},
            "the time 3 is past the last follow-up",
        ),
        ({"E": 1}, {"follow": {"entry": "E"}}, "the exit 'T' is before 'E'"),
        ({"E": 2, "T": lambda d: d["T"] + 3}, {"follow": {"entry": "E"}}, "has entered"),
        ({}, {"follow": {"event": 3}}, "no row has the status '3'"),
        ({}, {"follow": {"event": "relapse"}}, "no row has the status 'relapse'"),
        ({}, {"follow": {"censored": 9}}, "no row has the status '9'"),
        ({}, {"follow": {"censored": [0, 1]}}, "more than one of"),
        ({}, {"follow": {"competing": []}}, "is not declared as event, censored or competing"),
        ({}, {"follow": {"status": "why"}}, "follow_up.status: the data has no column 'why'"),
        ({}, {"follow": {"times": [-1]}}, "a time is negative"),
        ({}, {"columns": {"outcome": "S"}}, "columns.outcome does not go with follow_up"),
        ({}, {"columns": {"baseline": ["W", "T"]}}, "'T' is listed twice"),
        ({"B": 1}, {"columns": {"treatment": ["A", "B"]}}, "given once"),
        ({}, {"targeting": {"link": "identity"}}, "targeting does not go with follow_up"),
        ({}, {"estimands": under({"rule": "T > 1"})}, "not known until later"),
        ({}, {"estimands": {"q": {"kind": "quantile", "policy": "natural", "levels": 0.5}}}, "kind quantile"),
    ],
)
def test_refusals(change, keys, words):
    assert words in refusal(study(**keys), discrete().assign(**change))
