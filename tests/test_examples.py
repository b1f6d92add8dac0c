"""The examples find their known truths, and the manual's code and links work."""

import doctest
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from lifelines import KaplanMeierFitter
from scipy.special import ndtri

from examples.make_data import write
from riesz_pipeline import Study, build, estimate
from riesz_pipeline.pipeline import api
from riesz_pipeline.study import model
from tests.helpers import GLM, assert_near_truth, point_study, row

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    write([], folder / "examples")
    return folder


def relapse_risk(drug, years):
    hazard = (0.14 + 0.08 * np.linspace(-1, 1, 2001)) * 0.5**drug
    return sum(np.mean(0.97 * hazard * (0.97 * (1 - hazard)) ** year) for year in range(years))


def cost_quantile(treated, level):
    return np.exp(1 - 0.2 * treated + np.hypot(0.4, 0.5) * ndtri(level))


# For each study: a row, its truth, and the largest standard error that makes the check worth having.
TRUTHS = {
    "regimes/study.yaml": [
        ({"estimand": "effect", "estimator": e}, -1.5, 0.12) for e in ("tmle", "sdr_tmle")
    ],
    "shifts/study.yaml": [({"term": "trend"}, 0.5, 0.04)],
    "survival/study.yaml": [
        ({"estimand": "treated", "period": 4}, relapse_risk(1, 4), 0.02),
        ({"estimand": "risk_ratio", "period": 4}, relapse_risk(1, 4) / relapse_risk(0, 4), 0.05),
    ],
    "mediation/study.yaml": [({"term": "direct"}, 0.3, 0.07), ({"term": "indirect"}, 0.4, 0.05)],
    "quantiles/study.yaml": [
        ({"estimand": "treated", "level": 0.9}, cost_quantile(1, 0.9), 0.2),
        ({"estimand": "effect", "level": 0.5}, cost_quantile(1, 0.5) - cost_quantile(0, 0.5), 0.1),
        ({"estimand": "typical_worst_case"}, np.exp(0.8 + 0.4**2 / 2 + 0.5 * ndtri(0.9)), 0.2),
    ],
    "trial/study.yaml": [({"estimator": "tmle"}, 2, 0.45), ({"estimator": "unadjusted"}, 2, 0.85)],
    "custom/complier.yaml": [({"estimand": "effect"}, 2, 0.1)],
    "custom/difference_in_differences.yaml": [({"estimand": "effect"}, 1, 0.08)],
    "custom/derivative.yaml": [({"estimand": "effect"}, 1.5, 0.07)],
    "custom/front_door.yaml": [({"estimand": "effect"}, 0.8, 0.06)],
    "custom/transport.yaml": [({"estimand": "effect"}, 1.25, 0.09)],
}


@pytest.mark.slow
@pytest.mark.parametrize("study", TRUTHS)
def test_an_example_finds_its_truth(clone, study):
    results = estimate(clone / "examples" / study)
    for where, truth, largest_error in TRUTHS[study]:
        assert_near_truth(row(results, **where), truth, largest_error)


@pytest.mark.slow
def test_nhefs_agrees_with_hernan_and_robins_and_a_second_run_fits_nothing(clone):
    first, second = (estimate(clone / "examples/nhefs/study.yaml", out=clone / "out") for _ in range(2))
    effect = row(first, estimand="effect")
    assert (effect["estimate"], effect["std_error"]) == pytest.approx((3.4, 0.5), rel=0.1)
    assert second.tasks["computed"] == 0 and second.estimates == first.estimates


def test_the_real_examples_hold_their_sources_numbers(clone):
    from causaldata import nhefs_complete
    from lifelines.datasets import load_gbsg2

    ours = pd.read_csv(clone / "examples/nhefs/nhefs.csv")
    np.testing.assert_allclose(ours, nhefs_complete.load_pandas().data[list(ours)].astype(float))
    ours, women = pd.read_csv(clone / "examples/cohort/cohort.csv"), load_gbsg2()
    women = women.assign(
        horTh=women.horTh == "yes", cens=np.where(women.cens, "recurrence or death", "censored")
    )
    theirs = ["age", "menostat", "tsize", "tgrade", "pnodes", "progrec", "estrec", "horTh", "time", "cens"]
    assert ours.to_numpy().tolist() == women[theirs].to_numpy().tolist()


def test_the_page_on_sensitivity_has_the_figures_of_its_example(clone):
    results = estimate(clone / "examples/nhefs/sensitivity.yaml")
    page = (ROOT / "docs/sensitivity.md").read_text(encoding="utf-8")
    (found,), (entry,) = results.estimates, results.diagnostics["sensitivity"]
    assert f"robustness value is {found['robustness_value']:.0%}" in page
    for each in (found, *entry["benchmarks"]):
        assert f"| {each['bound_lower']:.1f} to {each['bound_upper']:.1f} |" in page


def test_the_cohort_agrees_with_kaplan_meier_and_its_page(clone):
    study = yaml.safe_load((clone / "examples/cohort/study.yaml").read_text(encoding="utf-8"))
    women = pd.read_csv(clone / "examples/cohort" / study.pop("data"))
    results = estimate(study | {"learners": GLM}, women)
    assert row(results, estimand="effect", time=1825)["estimate"] == pytest.approx(-0.19, abs=0.005)
    page = (ROOT / "docs/cohort.md").read_text(encoding="utf-8")
    for arm, tamoxifen in zip(results.diagnostics["arms"], (1, 0), strict=True):
        crude, group = arm["curves"][0]["crude"], women[women.tamoxifen == tamoxifen]
        survival = KaplanMeierFitter().fit(group.days, group.ended_by != "censored").predict(crude["times"])
        assert crude["risks"] == pytest.approx(1 - survival.to_numpy())
        assert f"({100 * crude['risks'][-1]:.1f})" in page


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_in_the_manual_runs(clone, page, monkeypatch, capsys):
    monkeypatch.chdir(clone / "examples")
    for block in blocks(page, "python"):
        exec(block, {"__name__": __name__})
        assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")], ids=lambda page: page.name)
def test_yaml_in_the_manual_is_an_example_or_part_of_a_valid_study(page):
    for block in blocks(page, "yaml"):
        first, _, rest = block.partition("\n")
        if re.fullmatch(r"# \w+/\w+\.yaml", first):
            assert rest in (ROOT / "riesz_pipeline/examples" / first[2:]).read_text(encoding="utf-8")
        else:
            keys = yaml.safe_load(block)
            assert Study.load(point_study() | keys).model_fields_set >= keys.keys()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_manual_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize("module", [api, build, model])
def test_the_examples_in_public_docstrings_run(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed
