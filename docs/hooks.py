"""What MkDocs does beyond reading `docs/`: takes in the README and linked files, and runs the gallery."""

import contextlib
import io
import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

from riesz_pipeline.reporting.report import images, report_html

ROOT = Path(__file__).parent.parent
# The pages that lie outside `docs/`, with their places in the site.
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def on_files(files: Files, config: Any) -> Files:
    """Replaces each page by what the site shows."""
    pages = {f"docs/{page.src_uri}": page.src_uri for page in files.documentation_pages()} | OUTSIDE
    made: dict[str, str | bytes] = {}
    for source, place in pages.items():
        text = _relinked((ROOT / source).read_text(encoding="utf-8"), source, place, made)
        made[place] = _run(text, place, made) if place.startswith("gallery/") else text
    for place, content in made.items():
        if existing := files.get_file_from_path(place):
            files.remove(existing)
        files.append(File.generated(config, place, content=content))
    return files


def _relinked(text: str, source: str, place: str, made: dict[str, str | bytes]) -> str:
    """A linked file of the repository is copied into the site, as text."""

    def moved(link: re.Match[str]) -> str:
        path = ((ROOT / source).parent / link[1]).resolve().relative_to(ROOT.resolve()).as_posix()
        target = OUTSIDE.get(path, path.removeprefix("docs/"))
        if target == path:
            target = f"files/{path.lstrip('.')}.txt"
            made[target] = (ROOT / path).read_bytes()
        return f"]({Path(os.path.relpath(target, Path(place).parent)).as_posix()}"

    return re.sub(r"\]\((?!https?:)([^)#]+)", moved, text)


def _run(text: str, place: str, made: dict[str, str | bytes]) -> str:
    """Each block of code gets its output, and the page the first figure and the report of its `results`."""
    names: dict[str, Any] = {}

    def with_output(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(block[1], names)
        return f"{block[0]}\n\n```text\n{output.getvalue()}```"

    text, stem = re.sub(r"^```python\n(.*?)^```", with_output, text, flags=re.M | re.S), Path(place).stem
    made[f"gallery/{stem}-report.html"] = report_html(names["results"], stem)
    figure = next(iter(images(names["results"]).values()))
    return f"{text}\n![The estimates above, as a plot]({figure})\n\n[The whole report]({stem}-report.html)\n"
