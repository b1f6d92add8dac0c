"""`riesz init` on files as trials, surveys and panels deliver them. Each written study is run."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import Study, estimate
from riesz_pipeline.starter.study_file import starter_study
from riesz_pipeline.study.yaml_file import read_yaml
from tests.helpers import GLM, assert_near_truth, codes, point_data, row


def started(folder, data, **named):
    """The study, its text, and its results under parametric fits."""
    data.to_csv(folder / "d.csv", index=False)
    text = starter_study(folder / "d.csv", folder, named)
    (folder / "d.yaml").write_text(text, encoding="utf-8")
    print(text)
    keys = read_yaml(folder / "d.yaml") | {"data": str(folder / "d.csv"), "learners": GLM}
    return Study.load(folder / "d.yaml"), text, estimate(keys)


@pytest.mark.parametrize(
    ("treated", "control"),
    [
        ("DRUG", "PLACEBO"),
        ("Acupuncture", "Sham"),
        ("CBT", "Wait-list"),
        ("Exercise", "usual_care"),
        ("exposed", "unexposed"),
        ("Aspirin", "No aspirin"),
        ("Intensive", "Standard"),
        ("Drug + placebo", "Placebo"),
        ("Active", "Warfarin"),
        ("Zinc", "Active control"),
        ("current", "never"),
    ],
)
def test_the_control_is_known_by_its_name(tmp_path, treated, control):
    data = point_data().assign(A=lambda d: np.where(d.A, treated, control))
    _, text, results = started(tmp_path, data)
    assert_near_truth(row(results), 1, 0.15)
    assert "Check which arm" not in text


def test_arms_whose_names_do_not_say_are_to_be_checked(tmp_path):
    assert "Check which arm" in started(tmp_path, point_data().assign(A=lambda d: np.where(d.A, "K", "L")))[1]


def test_codes_are_levels_and_amounts_are_not(tmp_path):
    random = np.random.default_rng(0)
    ward, site = random.choice([3, 4, 8, 9], 2000), random.integers(100, 130, 2000)
    risk = (ward == 4) + site % 2
    drug = random.binomial(1, expit(risk - 1))
    data = pd.DataFrame({"ward": ward, "site": site, "n_drugs": random.integers(6, size=2000), "a": drug})
    study, _, results = started(tmp_path, data.assign(y=random.normal(3 * risk)), treatment="a")
    assert study.columns.categorical == ("ward", "site")
    assert_near_truth(row(results), 0, 0.06)


def subjects(size=900):
    """An ADSL. The low dose lowers the score by 2, and the high dose by 4."""
    random = np.random.default_rng(1)
    site, dose = random.choice([701, 703, 708, 716], size), random.permutation(size) % 3
    arm = np.array(["Placebo", "Drug Low Dose", "Drug High Dose"])[dose]
    first = pd.Timestamp("2013-01-01") + pd.to_timedelta(random.integers(500, size=size), "D")
    race = random.integers(3, size=size)

    def flag(share):
        return np.where(random.random(size) < share, "Y", "")

    columns = {
        "STUDYID": "PILOT01",
        "USUBJID": [f"01-{s}-{1001 + k}" for k, s in enumerate(site)],
        "SUBJID": 1001 + np.arange(size),
        "SITEID": site,
        "TRTSDT": first,
        "RANDDT": (first - pd.Timestamp("1960-01-01")).days,
        "TRTDUR": random.integers(100, 200, size),
        "ARM": arm,
        "TRT01P": arm,
        "TRT01PN": np.array([99, 54, 81])[dose],
        "TRT01A": np.where(np.arange(size) < 3, "Placebo", arm),
        "AGE": random.integers(55, 89, size),
        "RACEN": race + 1,
        "RACE": np.array(["WHITE", "BLACK", "ASIAN"])[race],
        "WEIGHT": random.normal(70, 13, size).round(1),
        "ITTFL": "Y",
        "EFFFL": flag(0.9),
        "DIABFL": flag(0.3),
        "DTHFL": flag(0.2),
        "BASE": random.integers(10, 50, size),
    }
    return pd.DataFrame(columns), dose, random


def test_a_trials_subject_level_file(tmp_path):
    data, dose, random = subjects()
    change = (random.normal(-2 * dose + 3 * (data.DIABFL == "Y"))).round()
    data = data.assign(AVAL=data.BASE + change, CHG=change, PCHG=100 * change / data.BASE)
    study, text, results = started(tmp_path, data)
    columns = study.columns
    assert (columns.treatment, columns.outcome, columns.id) == ("TRT01P", "CHG", ("USUBJID",))
    assert columns.baseline == ("SITEID", "AGE", "RACE", "WEIGHT", "DIABFL", "BASE")
    assert (columns.categorical, columns.weights) == (("SITEID",), None)
    assert "EFFFL: flags an analysis population" in text
    assert_near_truth(row(results, term="difference", arm="Drug High Dose"), -4, 0.2)


def test_a_numbered_arm_takes_its_name_from_another_column_and_a_flag_is_an_outcome(tmp_path):
    data, dose, _ = subjects()
    study, _, results = started(tmp_path, data, treatment="TRT01PN", outcome="DTHFL")
    assert study.estimands["effect"].reference == 99
    assert_near_truth(row(results, term="mean", arm=99), np.mean(data.DTHFL[dose == 0] == "Y"), 0.07)


def test_a_trials_visits_and_parameters(tmp_path):
    data, dose, random = subjects()
    last_seen, visits = random.choice([8, 16, 24], len(data), p=[0.1, 0.1, 0.8]), []
    for parameter, slope in (("ACTOT", -2), ("NPITOT", 5)):
        for week in (0, 8, 16, 24):
            change = random.normal(slope * dose * week / 24).round(1) * (week > 0)
            visit = data.assign(PARAMCD=parameter, AVISIT=f"Week {week}", AVISITN=week, ANL01FL="Y")
            visit = visit.assign(AVAL=data.BASE + change, CHG=change if week else np.nan)
            visits += [visit[last_seen >= week], visit[:5].assign(ANL01FL="")]
    study, _, results = started(tmp_path, pd.concat(visits))
    assert (study.long.id, study.long.period, study.long.outcome) == ("USUBJID", "AVISITN", "final")
    assert_near_truth(row(results, term="difference", arm="Drug High Dose"), -4, 0.25)


def test_a_trials_times_to_an_event(tmp_path):
    data, _, random = subjects()
    days = np.ceil(random.exponential(200, len(data)))
    data = data.assign(AVAL=np.minimum(days, 180), CNSR=(days > 180).astype(int))
    study, _, results = started(tmp_path, pd.concat([data.assign(PARAMCD=code) for code in ("OS", "PFS")]))
    assert (study.follow_up.time, study.follow_up.event, study.columns.id) == ("AVAL", 0, ("USUBJID",))
    assert_near_truth(row(results, term="mean", arm="Placebo", time=100), 1 - np.exp(-0.5), 0.08)


@pytest.mark.parametrize(
    "names",
    [("WTMEC2YR", "SDMVPSU", "SDMVSTRA"), ("weight", "psu", "stratum"), ("svy_wt", "cluster_id", "strata")],
)
def test_a_surveys_design_is_not_adjusted_for(tmp_path, names):
    random, size = np.random.default_rng(2), 3000
    poor, smokes = random.binomial(1, 0.5, (2, size))
    weight = np.where(poor, 1e4, 4e4) * random.uniform(0.8, 1.2, size) * (random.random(size) > 0.04)
    stratum = random.integers(134, 149, size)
    design = (weight, np.where(stratum == 134, 1, random.integers(1, 3, size)), stratum)
    columns = {"SEQN": 93703 + np.arange(size), "RIDRETH1": random.integers(1, 6, size), "smokes": smokes}
    columns |= {"BMXWT": random.normal(80, 20, size).round(1), "WTINT2YR": weight + 9}
    columns["pressure"] = np.where(weight > 0, random.normal(120 + 10 * poor * smokes, 3), np.nan)
    data = pd.DataFrame(dict(zip(names, design, strict=True)) | columns)
    study, _, results = started(tmp_path, data, treatment="smokes", outcome="pressure")
    assert (study.columns.cluster, study.columns.strata) == names[1:]
    assert study.columns.weights in (names[0], "WTINT2YR")
    assert study.columns.baseline == ("RIDRETH1", "BMXWT")
    # A fifth of the population is poor, and half of the sample.
    assert_near_truth(row(results), 2, 0.3)


def panel(size=1500):
    random = np.random.default_rng(3)
    rows, age, drug = [], random.integers(40, 70, size), 0
    for visit in (1, 2):
        pressure = random.normal(-drug, 1, size).round(2)
        drug = random.binomial(1, expit(pressure))
        columns = {"patient": np.arange(size), "visit": visit, "age": age, "pressure": pressure, "drug": drug}
        rows.append(pd.DataFrame(columns | {"outcome": random.normal(pressure - drug).round(2)}))
    return pd.concat(rows)


@pytest.mark.parametrize("names", [{}, {"patient": "county", "visit": "year"}])
def test_long_data_with_a_treatment_that_changes(tmp_path, names):
    study, _, results = started(tmp_path, panel().rename(columns=names))
    assert (study.columns.baseline, study.columns.time_varying) == (("age",), ("pressure",))
    assert_near_truth(row(results), -2, 0.2)


def test_long_data_that_ends_at_an_event(tmp_path):
    data = panel().assign(outcome=lambda d: (d.outcome > 1).astype(int))
    ended = data.patient[(data.visit == 1) & (data.outcome == 1)]
    study, _, results = started(tmp_path, data[(data.visit == 1) | ~data.patient.isin(ended)])
    assert (study.long.outcome, study.missing.outcome) == ("event", "refuse")
    # P(N(−1, 2) > 1) − P(N(0, 2) > 1)
    assert_near_truth(row(results, period=1), 0.0786 - 0.2398, 0.03)


@pytest.mark.parametrize(
    "visits", [("Week 4", "Week 12"), ("Baseline", "Month 6"), ("2020-11-01", "2021-05-01")]
)
def test_long_data_whose_visits_are_words_or_dates(tmp_path, visits):
    study, _, results = started(tmp_path, panel().assign(visit=lambda d: np.where(d.visit == 1, *visits)))
    assert study.long.period == "visit"
    assert_near_truth(row(results), -2, 0.2)


@pytest.mark.parametrize(
    ("low", "high", "others", "is_the_surveys"),
    [
        (50, 300, ["psu"], True),
        (0.5, 3, [], True),
        (50, 110, ["psu"], False),
        (2000, 4500, ["cluster"], False),
    ],
)
def test_a_surveys_weight_is_told_from_a_bodys(tmp_path, low, high, others, is_the_surveys):
    data = point_data().assign(
        weight=np.linspace(low, high, 400), **dict.fromkeys(others, np.arange(400) % 30)
    )
    columns = started(tmp_path, data)[0].columns
    assert (columns.weights == "weight") == ("weight" not in columns.baseline) == is_the_surveys


def test_long_data_with_missed_visits(tmp_path):
    data = panel().sample(frac=0.97, random_state=0)
    study, _, results = started(tmp_path, data)
    assert study.long.period == "visit"
    assert_near_truth(row(results), -2, 0.2)


def test_start_stop_rows(tmp_path):
    data = panel().assign(tstart=lambda d: 50 * (d.visit - 1), tstop=lambda d: 50 * d.visit)
    data = data.assign(died=(data.visit == 2) * (data.outcome > 1) * 1).drop(columns=["visit", "outcome"])
    study, _, results = started(tmp_path, data, time="tstop", status="died")
    assert (study.follow_up.id, study.follow_up.start, study.follow_up.width) == ("patient", "tstart", 10)
    assert row(results, time=100)["ci_upper"] < 0


def test_rows_of_one_person_in_no_known_order_are_a_cluster(tmp_path):
    study, _, results = started(tmp_path, panel().drop(columns="visit"))
    assert study.columns.cluster == "patient" and "repeated_id" not in codes(results)


def test_columns_that_give_the_outcome_away_are_left_out(tmp_path):
    data = point_data().assign(after=lambda d: d.X + d.Y, high=lambda d: d.Y > 1, arm_code=lambda d: 2 - d.A)
    study, _, results = started(tmp_path, data, treatment="A", outcome="Y")
    assert study.columns.baseline == ("X", "V")
    assert_near_truth(row(results), 1, 0.15)
