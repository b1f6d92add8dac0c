import json
import re

import jsonschema
import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from data_contracts.generate import schemas
from flows.simulation import designs
from riesz_pipeline import Refusal, Results, estimate
from riesz_pipeline.reporting import markdown, terminal
from tests.helpers import GLM, point_data, point_study
from tests.reporting.pages import NASTY, Page


def test_a_folder_holds_strict_results_that_load_back(tmp_path):
    data = designs.RISK_CURVE.draw(600, np.random.default_rng(0))
    study = designs.RISK_CURVE.studies["default"] | {
        "learners": GLM | {"outcome": ["mean", "glm"]},
        "max_weight": None,
        "repeats": 2,
        "folds": 2,
    }
    results = estimate(study, data, out=tmp_path)
    jsonschema.validate(
        json.loads((tmp_path / "results.json").read_text(), parse_constant=pytest.fail),
        schemas()["results.v1.json"],
    )
    loaded = Results.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.to_pandas(), results.to_pandas())
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "estimates.csv"), results.to_pandas())
    assert loaded.influence.equals(results.influence)
    assert list(loaded.plots()) == [
        "Risk curves",
        "Curve: treated",
        "Participants",
        "Overlap",
        "Calibration",
        "Weights",
        "Balance",
    ]
    assert estimate(loaded.provenance["study"], data).estimates == results.estimates

    page = Page((tmp_path / "report.html").read_text())
    assert len(page.sources) == 7 and all(source.startswith("data:image/svg+xml") for source in page.sources)
    for words in (
        "risk of Y by each period",
        "No unmeasured confounding",
        "Censoring is at random",
        "Simultaneous band",
        "Effective size",
        "Held-out loss",
        loaded.provenance["data_hash"],
        "folds: 2",
    ):
        assert words in page.text


def test_results_that_do_not_belong_together_are_refused(tmp_path):
    estimate(point_study(), point_data(), out=tmp_path)
    pd.DataFrame({"x": [1]}).to_parquet(tmp_path / "influence.parquet")
    with pytest.raises(Refusal, match="not the one"):
        _ = Results.load(tmp_path).influence
    (tmp_path / "results.json").write_text('{"format_version": 2}')
    with pytest.raises(Refusal, match="later release"):
        Results.load(tmp_path)


def test_names_and_labels_stay_text_everywhere(tmp_path, capsys):
    data = point_data().assign(**{NASTY[2]: np.resize(NASTY, 400)})
    results = estimate(
        point_study(estimands={NASTY[0]: {"kind": "ate", "by": NASTY[2]}, "-1+1": {"kind": "ate"}}),
        data,
        out=tmp_path,
    )
    report = Page((tmp_path / "report.html").read_text())
    pages = dict(markdown.pages(results))
    rendered = Page(
        MarkdownIt("commonmark").enable("table").render(pages["estimates"] + "\n\n" + pages["diagnostics"])
    )
    assert not {"script", "a", "em"} & (report.tags | rendered.tags) and "img" not in rendered.tags
    terminal.show_estimates(results)
    terminal.show_results(results, "out")
    printed = capsys.readouterr().out
    assert all(text in report.text and text in rendered.text and text in printed for text in NASTY)
    cells = pd.read_csv(tmp_path / "estimates.csv")[["estimand", "subgroup"]].stack().dropna()
    assert not any(re.match(r"[=+\-@]", cell) for cell in cells)
    assert {row.get("subgroup") for row in Results.load(tmp_path).estimates} == {*NASTY, None}
