"""Draws the manual's pictures of results again, with Chromium: python docs/pictures.py"""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from riesz_pipeline import estimate, examples

IMAGES = Path(__file__).parent / "images"
# The README's picture is the report's title, its first answer and its first figure of estimates.
_CUT = """() => {
  const [title, , question, answer] = document.querySelector('main').children;
  document.querySelector('main').replaceChildren(title, question, answer, document.images[1]);
}"""


def main(folder: Path) -> None:
    results = estimate(examples.write("cohort", folder)[0], out=folder / "out")
    results.plots()["Risk curves"].savefig(IMAGES / "cohort.png")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 760, "height": 400})
        page.goto((folder / "out/report.html").as_uri())
        page.evaluate(_CUT)
        page.screenshot(path=IMAGES / "report.png", full_page=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
