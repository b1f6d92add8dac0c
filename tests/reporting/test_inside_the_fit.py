"""The table of rows, the summaries of the fits, and trimming."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import Refusal, Results, check, estimate
from riesz_pipeline.reporting import markdown
from riesz_pipeline.results import row_table
from tests.exact import SATURATED, table
from tests.helpers import long_form, numbers, point_data, point_study, refusal


def weighted_mean(rows, values):
    return np.average(values.dropna(), weights=rows["survey weight"].dropna())


def test_the_estimate_is_recomputed_from_the_table_alone(tmp_path):
    data = point_data().assign(person=[f"{k:04d}" for k in range(400)], w=1 + np.arange(400) % 3)
    data = data.assign(C=(data.index % 7 > 0) * 1, X=data.X.mask(data.index == 5))
    data.assign(Y=data.Y.where(data.C == 1)).to_csv(tmp_path / "data.csv", index=False)
    columns = {"id": "person", "weights": "w", "observed": "C"}
    study = point_study(columns, estimators=["tmle", "one_step"], missing={"covariates": "drop"})
    estimate(study, tmp_path / "data.csv", out=tmp_path)
    results, rows = Results.load(tmp_path), pd.read_parquet(tmp_path / "rows.parquet")
    pd.testing.assert_frame_equal(results.rows, rows)
    assert rows.person.tolist() == data.person.tolist() and rows.iloc[5].count() == 2
    assert set(rows.fold.dropna()) == {1, 2, 3, 4, 5}
    g, stays = rows["treatment, period 1"], rows["censoring, period 1"]
    np.testing.assert_allclose(rows["ate (control)/tmle/weight"], (1 - data.A) / (1 - g) * data.C / stays)

    def arm(name):
        tmle, one_step = (rows.filter(like=f"ate ({name})/{e}/") for e in ("tmle", "one_step"))
        tmle, one_step = (part.rename(columns=lambda c: c.rpartition("/")[2]) for part in (tmle, one_step))
        assert weighted_mean(rows, tmle.weight * (tmle.response - tmle.targeted).fillna(0)) == pytest.approx(
            0, abs=1e-8
        )
        correction = one_step.weight * (one_step.response - one_step.initial).fillna(0)
        values = tmle["targeted under policy"], one_step["initial under policy"] + correction
        return np.array([weighted_mean(rows, each) for each in values])

    assert arm("treated") - arm("control") == pytest.approx(
        [found["estimate"] for found in results.estimates]
    )


def test_ids_change_no_number_and_no_key(tmp_path):
    data = point_data().assign(who=np.arange(400))
    estimate(point_study(), data, checkpoints=tmp_path)
    assert estimate(point_study({"id": "who"}), data, checkpoints=tmp_path).tasks["computed"] == 0
    assert "columns.id: the data has no column 'whom'" in refusal(point_study({"id": "whom"}), data)


def test_long_data_has_a_row_a_person_and_columns_for_each_period():
    wide = table({name: [0, 1] for name in ("L1", "A1", "L2", "A2", "Y2")})
    data = long_form(wide, ["L", "A", "Y"]).sample(frac=1, random_state=0).reset_index(drop=True)
    columns = {"time_varying": ["L"], "treatment": "A", "outcome": "Y"}
    study = {"columns": columns, "long": {"id": "id", "period": "t"}, "estimands": {"ate": {"kind": "ate"}}}
    rows = estimate(SATURATED | study, data).rows
    assert rows.id.tolist() == data.id[rows.row - 1].tolist()
    expected = wide.groupby(["L1", "A1", "L2"]).A2.transform("mean")
    np.testing.assert_allclose(rows["treatment, period 2"], expected[rows.id])
    np.testing.assert_allclose(rows["ate (treated)/tmle/period 2/response"], wide.Y2[rows.id])


def test_two_phase_follow_up_and_repeats_each_give_their_estimate():
    data = point_data().assign(
        R=lambda d: (d.index % 3 > 0) * 1,
        time=lambda d: np.exp(-d.Y / 3),
        status=lambda d: (d.index % 5 > 0) * 1,
    )
    on = {"on": {"kind": "mean", "policy": {"set": 1}}}
    phases = {"indicator": "R", "given": ["V", "A", "Y"]}
    results = estimate(point_study(estimands=on, two_phase=phases), data.assign(X=data.X.where(data.R == 1)))
    assert results.rows["on/tmle/contribution"].mean() == pytest.approx(results.estimates[0]["estimate"])
    assert results.rows["on/tmle/weight"].notna().tolist() == (data.R == 1).tolist()
    follow_up = {"time": "time", "status": "status", "event": 1, "censored": 0, "times": [1]}
    results = estimate(point_study({"outcome": None}, estimands=on, follow_up=follow_up, repeats=2), data)
    by_split = results.rows.filter(like="targeted under policy")
    assert by_split.shape[1] == 2 and by_split.mean().mean() == pytest.approx(
        results.estimates[0]["estimate"]
    )


def test_a_large_table_is_kept_only_on_request_and_an_old_one_is_not_left_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(row_table, "MOST_CELLS", 1000)
    estimate(point_study(row_table=True), point_data(), out=tmp_path)
    assert (tmp_path / "rows.parquet").exists()
    results = estimate(point_study(), point_data(), out=tmp_path)
    assert not (tmp_path / "rows.parquet").exists() and "row_table" in results.diagnostics["guesses"][-1]
    with pytest.raises(Refusal, match="row_table: true"):
        _ = Results.load(tmp_path).rows


def test_the_most_influential_row_is_found_and_stays_off_the_server():
    data = point_data(2000)
    data.loc[1233, "Y"] += 40
    results = estimate(point_study(folds=1), data)
    (entry,) = results.diagnostics["influential"]
    without = estimate(point_study(folds=1), data.drop(1233)).estimates[0]["estimate"]
    assert entry["input_rows"][0] == 1234
    assert entry["changes"][0] == pytest.approx(without - results.estimates[0]["estimate"], rel=0.05)
    assert not any("1,234" in page or "Input row" in page for page in dict(markdown.pages(results)).values())


def test_overlap_calibration_and_balance_before_weighting_by_hand():
    data = point_data(1000)
    results = estimate(point_study(), data)
    g, found = results.rows["treatment, period 1"], results.diagnostics
    (overlap,) = found["overlap"]
    np.testing.assert_allclose(
        overlap["treated"], np.histogram(g[data.A == 1], overlap["edges"])[0] / data.A.sum()
    )
    calibration = next(entry for entry in found["calibration"] if entry["nuisance"].startswith("treatment"))
    np.testing.assert_allclose(calibration["observed"], data.A.groupby(pd.qcut(g, 10), observed=True).mean())
    x = next(
        entry for entry in found["balance"] if (entry["target"], entry["feature"]) == ("ate (treated)", "X")
    )
    assert x["unweighted"] == pytest.approx(
        (data.X[data.A == 1].mean() - data.X.mean()) / data.X.std(), rel=0.03
    )
    assert {"Overlap", "Calibration", "Balance"} <= set(results.plots())


def poor_overlap(n=1500):
    data = point_data(n)
    return data.assign(A=np.random.default_rng(1).binomial(1, expit(2 * data.X + 0.5)), site=data.index // 5)


@pytest.mark.parametrize("columns", [{}, {"cluster": "site"}, {"weights": "site"}])
def test_trimming_is_the_study_of_those_who_stay(columns, tmp_path):
    data, study = poor_overlap(), point_study(columns, estimators=["tmle", "unadjusted"])
    g = estimate(study, data).rows["treatment, period 1"]
    results, stays = estimate(study | {"trim": [0.1, 0.8]}, data, out=tmp_path), g.between(0.1, 0.8)
    np.testing.assert_allclose(numbers(results), numbers(estimate(study, data[stays])), rtol=1e-9)
    summary = results.diagnostics["data"]
    left = {str(a): int((~stays & (a == data.A)).sum()) for a in (0, 1)}
    assert summary["trimmed"] == {
        "lowest": 0.1,
        "highest": 0.8,
        "below": (g < 0.1).sum(),
        "above": (g > 0.8).sum(),
        "by_treatment": left,
    }
    counted = stays & (data.site > 0) if "weights" in columns else stays
    assert summary["units"] == counted.sum() and results.influence.iloc[:, 0].notna().equals(stays)
    named = "The population is those whose fitted propensity of A = 1 is from 0.1 to 0.8."
    assert named in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert named in check(study | {"trim": [0.1, 0.8]}, data)["estimands"]["ate"]["words"]
    assert estimate(study | {"trim": [0.1, 0.8]}, data, out=tmp_path).tasks["computed"] == 0


def test_trimming_reads_the_propensity_of_the_level_that_is_called_treated():
    data = poor_overlap()
    study = point_study(trim=[0.1, 0.8], folds=1)
    labelled = study | {"estimands": {"ate": {"kind": "ate", "treated": "drug", "control": "placebo"}}}
    results = estimate(labelled, data.assign(A=data.A.map({1: "drug", 0: "placebo"})))
    np.testing.assert_allclose(numbers(results), numbers(estimate(study, data)), rtol=1e-6)


def test_imputed_copies_lose_the_same_units():
    data = poor_overlap(400)
    copies = pd.concat(data.assign(copy=k, X=data.X + 0.3 * k * (data.index % 9 == 0)) for k in (1, 2))
    results = estimate(point_study({"imputation": "copy"}, trim=[0.1, 0.9]), copies)
    kept = results.rows[["fold, copy 1", "fold, copy 2"]].notna()
    assert (kept.sum() == results.diagnostics["data"]["units"]).all() and 200 < kept.all(axis=1).sum() < 400


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"trim": [0.9, 0.1]}, "lowest propensity"),
        ({"trim": [0.1, 1.5]}, "trim.2: this should be less than or equal to 1"),
        ({"trim": [0, 1e-9]}, "leaves 0 of the 1,500 units"),
        (
            {"trim": [0.1, 0.9], "two_phase": {"indicator": "V", "given": ["A"]}},
            "trim does not go with two_phase",
        ),
        (
            {
                "trim": [0.1, 0.9],
                "columns": {"treatment": "X", "baseline": []},
                "estimands": {"m": {"kind": "mean", "policy": {"shift": 1}}},
            },
            "two or a few levels",
        ),
    ],
)
def test_faulty_trimming_is_refused(keys, words):
    assert words in refusal(point_study(**keys), poor_overlap())
