"""Start-stop rows: the cut against hand-made long data and Kaplan and Meier, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from scipy.special import expit

from riesz_pipeline import Refusal, check, estimate
from tests.exact import SATURATED
from tests.helpers import GLM, codes, mean_of, numbers, refusal

WIDTH = 30
FOLLOW_UP = {"id": "id", "start": "from", "time": "to", "status": "why", "event": "ill", "width": WIDTH}
FOLLOW_UP |= {"censored": ["well", "lost"], "times": [60, 90]}
COLUMNS = {"baseline": ["W"], "time_varying": ["L"], "treatment": "A"}


def study(columns=None, follow_up=None, **keys):
    sections = {"columns": COLUMNS | (columns or {}), "follow_up": FOLLOW_UP | (follow_up or {})}
    return sections | {"estimands": mean_of({"set": 1}), "learners": GLM, "folds": 1} | keys


def visits(n=500, seed=0):
    """People whose covariate and treatment change at irregular whole days."""
    random, rows = np.random.default_rng(seed), []
    for person in range(n):
        w, now, why = random.normal(), 0, "well"
        design = {"id": person, "W": w, "weight": random.uniform(0.5, 2), "site": person % 40}
        design["sampled"] = int(random.random() < 0.7)
        while why == "well" and now < 120:
            level, until = random.normal(), now + random.integers(5, 50)
            treated = int(random.random() < expit(1 + level / 2))
            why = random.choice(["well", "ill", "dead", "lost"], p=[0.74, 0.12, 0.04, 0.1])
            rows.append(design | {"from": now, "to": until, "L": level, "A": treated, "why": why})
            now = until
    return pd.DataFrame(rows).sample(frac=1, random_state=seed)


def by_hand(data, periods):
    """The same people in long form. A record that stops is censored there."""
    rows = []
    for _, own in data.sort_values("from").groupby("id"):
        records = own.to_dict("records")
        end, why = records[-1]["to"], records[-1]["why"]
        for t in range(1, periods + 1):
            begins = (t - 1) * WIDTH
            if end <= begins:
                break
            in_force = next(record for record in records if record["from"] <= begins < record["to"])
            ends = end <= t * WIDTH
            seen = why in ("ill", "dead") or end - begins >= WIDTH / 2
            marks = {"C": int(seen), "D": int(ends and why == "dead"), "Y": int(ends and why == "ill")}
            rows.append(in_force | marks | {"t": t})
    return pd.DataFrame(rows)


def treated_by_period(data):
    """The rows, split at the periods' starts, with the treatment held from each start to the next."""
    pieces = []
    for begins in range(0, data["to"].max(), WIDTH):
        rows = data[(data["from"] < begins + WIDTH) & (data["to"] > begins)].sort_values("from")
        why = rows["why"].where(rows["to"] <= begins + WIDTH, "well")
        times = {"from": rows["from"].clip(lower=begins), "to": rows["to"].clip(upper=begins + WIDTH)}
        pieces.append(rows.assign(A=rows.groupby("id")["A"].transform("first"), why=why, **times))
    return pd.concat(pieces)


@pytest.fixture(scope="module")
def people():
    return visits()


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({}, {"estimators": ["tmle", "sdr_one_step"], "estimands": mean_of({"rule": "L > -1"})}),
        ({"weights": "weight", "cluster": "site"}, {"pool": ["treatment", "censoring"]}),
        ({}, {"two_phase": {"indicator": "sampled", "given": ["W"], "learner": "glm"}}),
    ],
)
def test_the_cut_equals_long_data_made_by_hand(people, columns, keys):
    people = treated_by_period(people)
    long = study(columns | {"observed": "C", "competing": "D", "outcome": "Y"}, **keys)
    del long["follow_up"]
    long |= {"long": {"id": "id", "period": "t", "outcome": "event"}, "missing": {"outcome": "censor"}}
    expected = estimate(long | {"horizons": [2, 3]}, by_hand(people, 3))
    found = estimate(study(columns, **keys), people)
    np.testing.assert_allclose(numbers(found), numbers(expected), rtol=1e-7)
    assert [(row["period"], row["time"]) for row in found.estimates][:2] == [(2, 60), (3, 90)]


def trial(n=2000, seed=1):
    """One row a person, with most of the censoring in the last third of the follow-up."""
    random = np.random.default_rng(seed)
    event, end = np.ceil(random.exponential(2300, n)), np.ceil(random.uniform(750, 1350, n))
    why = np.where(event <= end, "ill", "lost")
    return pd.DataFrame({"id": range(n), "from": 0, "to": np.minimum(event, end), "why": why})


def crude(**follow_up):
    follow_up = FOLLOW_UP | {"censored": "lost"} | follow_up
    return SATURATED | {"columns": {}, "follow_up": follow_up, "estimands": mean_of("natural")}


def test_times_on_the_grid_give_kaplan_meier_with_greenwoods_error():
    data = trial()
    data["to"] = np.ceil(data["to"] / 100) / 10
    (found,) = estimate(crude(width=0.1, times=1.2), data).estimates
    fit = KaplanMeierFitter().fit(data["to"], data["why"] == "ill")
    table = fit.event_table.loc[:1.2]
    greenwood = (table.observed / table.at_risk / (table.at_risk - table.observed)).sum()
    survival = fit.predict(1.2)
    assert found["time"] == 1.2
    assert found["estimate"] == pytest.approx(1 - survival, abs=1e-8)
    assert found["std_error"] == pytest.approx(survival * np.sqrt(greenwood * 2000 / 1999), rel=1e-6)


def test_censoring_inside_periods_leaves_little_bias():
    data = trial()
    results = estimate(crude(width=100, times=1200), data)
    exact = 1 - KaplanMeierFitter().fit(data["to"], data["why"] == "ill").predict(1200)
    assert results.estimates[0]["estimate"] == pytest.approx(exact, abs=0.003)
    assert "coarse_periods" not in codes(results)


def test_coarse_periods_are_warned_of():
    data = trial()
    wide = {}
    for t in (1, 2, 3):
        wide[f"C{t}"] = ((data["why"] == "ill") | (data["to"] >= 400 * t)).astype(int)
        wide[f"Y{t}"] = ((data["why"] == "ill") & (data["to"] <= 400 * t)).astype(int)
    columns = {"observed": ["C1", "C2", "C3"], "outcome": ["Y1", "Y2", "Y3"]}
    hand_cut = SATURATED | {"columns": columns, "estimands": mean_of("natural")}
    assert "coarse_periods" in codes(estimate(hand_cut, pd.DataFrame(wide)))
    assert "coarse_periods" not in codes(estimate(hand_cut | {"horizons": 2}, pd.DataFrame(wide)))
    # Most leave just short of the middle of the second period, having seen much of it.
    data.loc[(data["to"] > 890) & (data.index % 4 > 0), ["to", "why"]] = 890, "lost"
    assert "coarse_periods" in codes(estimate(crude(width=600, times=1200), data))


def test_the_cut_is_described(people):
    said = " ".join(check(study(follow_up={"times": None}), people)["guesses"])
    ordered = people.sort_values(["id", "from"])
    changes = ordered["from"][(ordered.groupby("id")["A"].diff().abs() > 0) & (ordered["from"] < 120)]
    assert "times 30, 60, 90, 120" in said
    assert "4 periods of 30" in said
    assert f"{len(changes)} changes of 'A', {(changes % WIDTH > 0).sum()} fall inside" in said


def test_a_time_of_zero_and_an_event_on_a_boundary():
    rows = [(1, 0, 0, "ill"), (2, 0, 0, "lost"), (3, 0, 30, "lost"), (3, 30, 30, "ill"), (4, 0, 30, "lost")]
    data = pd.DataFrame([*rows, (5, 0, 31, "ill"), (6, 0, 60, "lost")], columns=["id", "from", "to", "why"])
    found = estimate(crude(times=[30, 60]), data).estimates
    assert [row["estimate"] for row in found] == pytest.approx([2 / 5, 1 - 3 / 5 * 1 / 2])


@pytest.mark.parametrize(
    ("row", "name", "value", "message"),
    [
        (1, "from", 17, "intervals overlap"),
        (1, "from", 27, "leave a gap"),
        (1, "to", 17, "the exit 'to' is before 'from'"),
        (0, "from", 7, "Delayed entry"),
        (0, "from", -7, "'from' is negative"),
        (0, "why", "ill", "go on after an event"),
        (0, "to", None, "'to' is empty"),
        (0, "why", None, "'why' is empty"),
        (0, "id", None, "'id' is empty"),
        (0, "W", 7, "'W' changes within a person"),
        (1, "L", None, "'L_2' is missing"),
    ],
)
def test_bad_rows_are_refused(people, row, name, value, message):
    person = {"id": -1, "from": [0, 20], "to": [20, 99], "why": "well", "W": 0.5, "L": 0.5, "A": 1}
    data = pd.concat([pd.DataFrame(person), people], ignore_index=True)
    data.loc[row, name] = value
    with pytest.raises(Refusal, match=message):
        check(study(), data)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (study(follow_up={"times": [45]}), "not a positive multiple"),
        (study(follow_up={"times": [900]}), "past everyone's last follow-up"),
        (study(follow_up={"width": 0.25}), "limit of 200"),
        (study(follow_up={"width": None}), "Add width"),
        (study(follow_up={"entry": "W"}), "entry does not go with start-stop"),
        (study({"observed": "sampled"}), "columns.observed does not go"),
        (study({"mediators": "weight"}), "columns.mediators does not go"),
        (study(horizons=[2]), "horizons does not go"),
        (study(estimands=mean_of({"rule": "to > 50"})), "reads 'to'"),
    ],
)
def test_bad_studies_are_refused(people, changed, message):
    assert message in refusal(changed, people)


def test_a_dropped_person_has_no_influence_value_whatever_the_order_of_the_rows(people):
    data = people.assign(W=people["W"].mask(people["id"] % 7 == 0))
    influence = estimate(study(missing={"covariates": "drop"}), data).influence
    person = data["id"].to_numpy()[influence["row"] - 1]
    np.testing.assert_array_equal(influence.iloc[:, 1].isna(), person % 7 == 0)
