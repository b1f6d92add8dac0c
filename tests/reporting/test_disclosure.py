"""With `hide_counts_below`, no small count is shown, or can be had from the others."""

import base64
import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from riesz_pipeline import Results, estimate
from riesz_pipeline.reporting import markdown
from riesz_pipeline.reporting.report import images
from riesz_pipeline.results.disclosure import Count
from tests.helpers import point_data, point_study
from tests.reporting.pages import Page, table_called


@given(st.integers(0, 10**6), st.integers(0, 10**6), st.integers(2, 1000))
def test_a_count_is_hidden_or_rounded_however_it_is_written(first, second, floor):
    a, b = Count(first + second, floor), Count(second, floor)
    for count in (a - b, sum([a - b]), Count(first, floor)):
        (text,) = {f"{count}", f"{count:,}", f"{count:,.0f}", str(count), repr(count)}
        assert (
            text == f"<{floor}"
            if first < floor
            else abs(int(text.replace(",", "")) - first) <= 2 and text[-1] in "05"
        )


def test_nothing_that_is_shown_has_an_exact_count(tmp_path):
    """37 are excluded, 43 dropped, 47 have a rare level and 57 an event. 1,233 rows leave 1,153."""
    data = point_data(1233)
    data = data.assign(old=data.index < 37, X=data.X.mask(data.index.isin(range(37, 80))))
    data = data.assign(rare=data.index.isin(range(100, 147)), Y=data.index.isin(range(200, 257)) * 1)
    study = point_study(
        {"baseline": ["X", "rare"]},
        prepare=[{"keep": "not old"}],
        missing={"covariates": "drop"},
        estimators=["tmle", "unadjusted"],
        scenarios={"other": {"seed": 2}, "refused": {"missing": {"covariates": "refuse"}}},
    )
    arms = data[80:].groupby("A")
    counts = [37, 43, 1233, 1196, 1153, *arms.size(), *arms.Y.sum(), *arms.rare.sum()]

    def shown(report):
        results = estimate(study | {"report": report}, data, out=tmp_path)
        figures = "".join(
            base64.b64decode(uri.partition(",")[2]).decode() for uri in images(results).values()
        )
        pages = "".join(text for key, text in dict(markdown.pages(results)).items() if key != "plots")
        html = re.sub("<ol>.*</ol>", "", (tmp_path / "report.html").read_text())
        text = " ".join(
            [
                *re.findall(r">([^<]+)<", html.partition("<body>")[2] + figures),
                *re.findall('alt="(.*?)"', html),
            ]
        )
        text = re.sub(r"&#\d+;|\d{4}-\d\d-\d\d\S*", " ", f"{text} {pages} {results.summary()}")
        return results, {int(n.replace(",", "")) for n in re.findall(r"(?<![\w.,])\d[\d,]*(?![\w.%,])", text)}

    assert set(counts) <= shown({})[1]
    results, numbers = shown({"hide_counts_below": 60})
    assert not {count for count in counts if count % 5} & numbers
    assert table_called(results, "Counts")["Events"] == ["<60", "<60"]
    assert table_called(results, "Baseline")["rare: true"] == ["<60", "<60", "–", "–", "–", "–"]
    assert "rude (" not in Page((tmp_path / "report.html").read_text()).text
    assert Results.load(tmp_path).diagnostics["data"]["dropped"] == 43


def test_risk_curves_lose_their_crude_steps_and_numbers_at_risk():
    data = point_data().assign(days=lambda d: np.exp(d.Y), seen=lambda d: d.index % 2)
    follow_up = {"time": "days", "status": "seen", "event": 1, "censored": 0, "times": [1, 3]}
    study = point_study({"outcome": None}, follow_up=follow_up, report={"hide_counts_below": 5})
    figures = estimate(study, data).plots()
    (axes,) = figures["Risk curves"].axes
    assert not axes.texts and all(len(line.get_xdata()) == 2 for line in axes.lines)
    assert not {"Weights", "Overlap", "Calibration", "Balance"} & figures.keys()


def test_a_mean_that_rests_on_a_few_is_hidden_and_so_are_counts_in_the_plain_text():
    data = point_data().assign(score=15.0, Y=lambda d: (d.A == 0) * d.V)
    treated, controls = data.index[data.A == 1], data.index[data.A == 0]
    data.loc[treated[:4], ["score", "Y"]] = [[14, 1], [13, 1], [12, 1], [12, 1]]
    data.loc[controls[:60], "score"] = [12, 13, 14] * 20
    results = estimate(point_study({"baseline": ["X", "score"]}, report={"hide_counts_below": 11}), data)
    control_cell, treated_cell, difference = table_called(results, "Baseline")["score"][:3]
    assert abs(float(control_cell.split()[0]) - data.score[controls].mean()) < 0.05
    assert treated_cell == difference == "–"
    counted = [each["message"] for each in results.warnings if " 4 " in each["message"]]
    assert counted and not any(message in repr(results) for message in counted)
