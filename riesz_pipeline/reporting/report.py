"""The report: one HTML file that needs no network."""

from importlib.resources import files

import yaml

from riesz_pipeline.reporting import monitoring, sensitivity, tables
from riesz_pipeline.reporting.results import Results


def images(results: Results) -> dict[str, str]:
    """Each figure as a data URI, drawn once for both the report and the artifacts."""
    if results._images is None:
        from riesz_pipeline.reporting.figures.canvas import data_uri

        results._images = {title: data_uri(figure) for title, figure in results.plots().items()}
    return results._images


def report_html(results: Results, name: str) -> str:
    """The whole page. Every value is escaped."""
    from jinja2 import Environment, StrictUndefined

    source = files("riesz_pipeline.reporting").joinpath("report.html.j2").read_text(encoding="utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True).from_string(source)
    study = yaml.safe_dump(
        results.provenance["study"], sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    return template.render(
        name=name,
        results=results,
        tables=tables,
        sensitivity=sensitivity,
        monitoring=monitoring,
        images=images(results),
        study=study,
    )
