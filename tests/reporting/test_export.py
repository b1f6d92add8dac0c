"""Users' text stays text in each exported format, and the numbers are the report's."""

import re
from xml.etree import ElementTree

import docx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.reporting import latex
from riesz_pipeline.storage.folders import Folder
from tests.helpers import point_data, point_study
from tests.processes import invoke
from tests.reporting.pages import NASTY, Page, table_called

TEXTS = [*NASTY, r"\input{secret} 50% & a_b", "Вес σώματος עברית"]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    data = point_data().assign(R=np.resize(TEXTS, 400))
    report = {"title": NASTY[0], "labels": {"Y": {"label": TEXTS[4], "unit": "$\x00"}, "A": NASTY[0]}}
    estimands = {"../up": {"kind": "ate", "by": "R"}}
    results = estimate(
        point_study({"baseline": ["X", "R"]}, report=report, estimands=estimands), data, out=folder
    )
    assert invoke("export", folder).exit_code == 0
    return results, folder / "export"


def test_word_has_the_tables_cells(exported):
    results, folder = exported
    first = docx.Document(folder / "report.docx").tables[0]
    rows = {row.cells[0].text: [cell.text for cell in row.cells[1:]] for row in first.rows[2:]}
    assert rows == table_called(results, "Baseline") and {f"R: {text}" for text in TEXTS} <= rows.keys()


def test_markdown_and_html_hold_no_markup_of_the_users(exported):
    _, folder = exported
    rendered = (
        MarkdownIt("commonmark").enable("table").render((folder / "report.md").read_text(encoding="utf-8"))
    )
    for page in (Page(rendered), Page((folder / "report.html").read_text(encoding="utf-8"))):
        assert all(text in page.text for text in TEXTS) and not {"script", "a", "em"} & page.tags


def test_latex_has_the_numbers_and_no_command_of_the_users(exported):
    results, folder = exported
    text = (folder / "report.tex").read_text(encoding="utf-8")
    assert r"\input" not in text and r"\textbackslash{}input\{secret\} 50\% \& a\_b" in text
    assert " & ".join(table_called(results, "Baseline")["X"]).replace("−", "$-$") in text


@given(st.text(st.sampled_from("\\{}$&#^_~%[]*-a \n\x00−")))
def test_escaped_latex_has_no_active_character(text):
    rest = re.sub(r"\\text[a-z]+\{\}|\\[#$%&_{}]|\{[][*]?\}|\$-\$", "", latex.escaped(text))
    assert set(rest) <= set("-a ")


def test_figures_are_vectors_whose_text_is_text(exported):
    _, folder = exported
    texts = "".join(ElementTree.parse(folder / "figures/estimates.svg").getroot().itertext())
    assert TEXTS[4] in texts and "bad{$" in texts
    assert (folder / "figures/estimates.pdf").read_bytes().startswith(b"%PDF")


def test_an_export_replaces_the_last_and_keeps_away_from_row_level_data(exported, anywhere):
    results, folder = exported
    with pytest.raises(Refusal, match="row-level data"):
        results.export(folder.parent)
    Folder(anywhere).write_all(
        {"figures/weights.svg": b"", "figures/mine.svg": b"", ".exported": b"figures/weights.svg"}
    )
    estimate(point_study(report={"hide_counts_below": 5}), point_data()).export(anywhere)
    assert {name for name in Folder(anywhere).names("figures") if name.endswith("svg")} == {
        "estimates.svg",
        "mine.svg",
        "participants.svg",
    }
