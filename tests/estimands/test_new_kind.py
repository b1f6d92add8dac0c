"""A kind that this file alone declares, with an axis of its own, reaches every layer."""

import json
from typing import Literal

import docx
import jsonschema
import pandas as pd
import pytest

from data_contracts.generate import schemas
from riesz_pipeline import Results, Study, estimate
from riesz_pipeline.estimands.estimand import Estimand, EstimandKind, add_kind
from riesz_pipeline.estimands.means import policy_means
from riesz_pipeline.estimands.population import EVERYBODY
from riesz_pipeline.estimands.rows import compare
from riesz_pipeline.records import Axis
from riesz_pipeline.study.estimands import ADDED_KINDS
from riesz_pipeline.study.fields import Numbers
from riesz_pipeline.study.policies import Policy
from tests.helpers import point_data, point_study, row
from tests.processes import invoke, save
from tests.reporting.pages import Page


class Rollout(EstimandKind):
    """The gain from treating each share of the units, drawn by lot, over treating none."""

    kind: Literal["rollout"]
    shares: Numbers

    def build(self, setting, built):
        rows, nobody = [], policy_means(setting, Policy(set=0), [({}, EVERYBODY)])
        for share in self.shares:
            means = policy_means(setting, Policy(chance=share), [({"coverage": share}, EVERYBODY)])
            rows += [compare("difference", a.fields, a, b) for a, b in zip(means, nobody, strict=True)]
        axis = Axis(name="coverage", title="Share offered treatment", has_trend=True)
        return Estimand("The gain at each coverage.", setting.assumptions(), rows, axes=(axis,))


ESTIMANDS = {
    "gain": {"kind": "rollout", "shares": [0.25, 0.5, 0.75]},
    "ate": {"kind": "ate"},
    "fraction": {"kind": "ratio", "of": ["gain", "ate"]},
}
STUDY = point_study(
    estimands=ESTIMANDS, estimators="one_step", sensitivity={"outcome": 0.1, "treatment": 0.1}
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    schemas()
    add_kind(Rollout)
    folder = tmp_path_factory.mktemp("rollout")
    estimate(save(folder, STUDY, point_data()), out=folder / "out")
    yield folder
    ADDED_KINDS.remove(Rollout)
    Study.model_rebuild(force=True)


def test_check_describes_it(folder):
    done = invoke("check", folder / "study.yaml")
    assert done.exit_code == 0 and "The gain at each coverage." in done.output


def test_its_rows_have_their_numbers_bands_trend_and_bounds(folder):
    results = Results.load(folder / "out")
    jsonschema.validate(json.loads((folder / "out/results.json").read_text()), schemas()["results.v1.json"])
    ate = row(results, estimand="ate")
    for share in ESTIMANDS["gain"]["shares"]:
        found = row(results, estimand="gain", coverage=share)
        for field in ("estimate", "std_error", "bound_lower", "bound_ci_upper"):
            assert found[field] == pytest.approx(share * ate[field])
        assert found["robustness_value"] == pytest.approx(ate["robustness_value"]) and "band_lower" in found
        assert row(results, estimand="fraction", coverage=share)["estimate"] == pytest.approx(share)
    assert row(results, estimand="gain", term="trend")["estimate"] == pytest.approx(ate["estimate"])
    assert "gain/one_step/coverage=0.5" in results.influence


def test_the_report_and_every_export_tell_its_rows_apart(folder):
    out = folder / "out"
    assert invoke("export", out).exit_code == 0
    results = Results.load(out)
    assert results.plots()["Curve: gain"].axes[0].get_xlabel().strip() == "Share offered treatment"
    assert pd.read_csv(out / "estimates.csv").coverage.tolist()[:3] == [0.25, 0.5, 0.75]
    word = docx.Document(out / "export/report.docx")
    texts = {
        "html": Page((out / "report.html").read_text()).text,
        "word": " ".join(cell.text for table in word.tables for line in table.rows for cell in line.cells),
        "latex": (out / "export/report.tex").read_text(),
        "markdown": (out / "export/report.md").read_text().replace("\\", ""),
        "summary": str(results.summary()).replace("coverage=", "coverage "),
    }
    assert [name for name, text in texts.items() if "coverage 0.75" not in text] == []
