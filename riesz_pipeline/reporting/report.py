"""The report: its sections in order, and as one HTML file that needs no network."""

from collections.abc import Collection, Iterable, Iterator
from functools import cache
from importlib.resources import files
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary

from riesz_pipeline.memory import FOR_A_LIBRARY, need_room
from riesz_pipeline.reporting.alt_text import alternatives
from riesz_pipeline.reporting.blocks import Block, Details, Paragraph, Picture, Table, filled
from riesz_pipeline.reporting.scenario_view import ScenarioView
from riesz_pipeline.reporting.sections import answer, details, estimates, methods, trust, who
from riesz_pipeline.results.disclosure import ROUNDED_TO, disclosable, floor_of
from riesz_pipeline.results.run import RunResults

# Each results' figures, so that they are drawn once for both the report and the artifacts.
IMAGES: WeakKeyDictionary[RunResults, dict[str, str]] = WeakKeyDictionary()


def images(results: RunResults) -> dict[str, str]:
    """Each of the report's figures as a data URI."""
    if results not in IMAGES:
        # Matplotlib is slow to import, and a run that draws nothing should not pay for that.
        need_room(FOR_A_LIBRARY)
        from riesz_pipeline.reporting import plots
        from riesz_pipeline.reporting.figures.saving import data_uri

        IMAGES[results] = {title: data_uri(draw()) for title, draw in plots.for_the_report(results).items()}
    return IMAGES[results]


def document(results: RunResults, figures: Collection[str]) -> list[Block]:
    """The report's blocks, with its tables and those of its `figures` numbered."""
    floor, results = floor_of(results), disclosable(results)
    main = ScenarioView.each(results)[0]
    hidden = (
        f"Counts below {floor} are hidden, and the others are rounded to the nearest {ROUNDED_TO}. Crude "
        "estimates, and diagnostics that could give counts away, are left out."
    )
    blocks = [
        *answer.answer(main),
        *([Paragraph(hidden, style="quiet")] if floor else []),
        *trust.trust(results, main),
        *who.who(main),
        *estimates.estimates(main, figures),
        *estimates.scenarios(results),
        *trust.bounds(results),
        *methods.methods(main),
        *details.movement(results),
        *details.details(results, main),
    ]
    return list(numbered(_present(blocks, figures)))


def _present(blocks: Iterable[Block], figures: Collection[str]) -> Iterator[Block]:
    """The blocks without the empty ones, and without pictures of figures that these results lack."""
    for block in filled(blocks):
        if isinstance(block, Details):
            yield block._replace(blocks=list(_present(block.blocks, figures)))
        elif not isinstance(block, Picture) or block.title in figures:
            yield block


def numbered(blocks: Iterable[Block]) -> Iterator[Block]:
    """The blocks with a number on each titled table and each picture."""
    tables, figures = count(1), count(1)
    for block in blocks:
        if isinstance(block, Table) and block.title:
            block = block._replace(title=f"Table {next(tables)}. {block.title}")
        elif isinstance(block, Picture):
            block = block._replace(caption=f"Figure {next(figures)}. {block.caption}")
        yield block


def title_of(results: RunResults, name: str) -> str:
    """The study's own title, or else `name`."""
    return str(results.provenance["study"].get("report", {}).get("title", name))


@cache
def template(name: str) -> Any:
    """One of this folder's templates. It escapes every value."""
    from jinja2 import Environment, FunctionLoader, StrictUndefined

    loader = FunctionLoader(lambda file: files(__package__).joinpath(file).read_text(encoding="utf-8"))
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template(name)


def report_html(results: RunResults, name: str) -> str:
    """The report as one page."""
    figures = images(results)
    page = template("report.html.j2").render(
        title=title_of(results, name),
        provenance=results.provenance,
        blocks=document(results, figures),
        images=figures,
        alternatives=alternatives(results, figures),
    )
    return str(page)
