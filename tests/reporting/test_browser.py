"""The report in Chromium, on a desktop, on a phone and in print."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from riesz_pipeline import Study, estimate, examples
from riesz_pipeline.study.fields import as_written
from tests.helpers import GLM
from tests.reporting.pages import NASTY

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("browser"),
    pytest.mark.skipif(not CHROMIUM and "CI" not in os.environ, reason="needs Chromium"),
]
SCENARIOS = {"scenarios": {NASTY[0]: {"prepare": [{"keep": "sex == 0"}]}, "体重" * 40: {"seed": 2}}}
STUDIES = {
    "point": ("nhefs", {}),
    "follow-up": ("cohort", {}),
    "mediation": ("mediation", {}),
    "scenarios": ("nhefs", SCENARIOS),
}


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.mark.parametrize("name", STUDIES)
def test_the_report_fits_every_page_and_asks_for_nothing(browser, name, tmp_path):
    example, keys = STUDIES[name]
    study = as_written(Study.load(examples.write(example, tmp_path)[-1]))
    estimate(study | keys | {"learners": GLM, "folds": 2}, out=tmp_path / "out")
    page, address, events = browser.new_page(), (tmp_path / "out/report.html").as_uri(), []
    page.set_default_timeout(0)
    page.on("request", lambda request: events.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: events.append(what))
    page.goto(address)
    assert events == [address]
    headings = page.locator("h2").all_inner_texts()
    assert headings[:3] == ["How far to trust it", "Who was studied", "Estimates"]
    assert ("Scenarios" in headings) == bool(keys)
    pictures = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.alt.length])")
    assert len(pictures) >= 5 and all(width > 0 and alt > 30 for width, alt in pictures)

    page.set_viewport_size({"width": 360, "height": 740})
    answer = page.locator(".answer").first.bounding_box()
    assert answer["y"] + answer["height"] < 740
    adjusted = page.get_by_text("Adjusted (95% CI)").first.bounding_box()
    assert adjusted["x"] + adjusted["width"] <= 360
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    # A4, within its margins. Nothing can be scrolled on paper.
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = false)")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 657, "height": 985})
    assert page.evaluate("document.documentElement.scrollWidth") <= 657
