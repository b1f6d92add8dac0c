"""A run's summaries as Prefect artifacts. They hold aggregates only."""

import re

from prefect.artifacts import create_markdown_artifact

from riesz_pipeline.reporting import markdown
from riesz_pipeline.reporting.results import Results


def slug(name: str) -> str:
    """Prefect's keys allow only [a-z0-9-]."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:100].strip("-") or "study"


def publish_artifacts(results: Results, name: str) -> None:
    """Attaches each page of the summary to the current flow run."""
    stem = slug(name)
    for key, text in markdown.pages(results).items():
        create_markdown_artifact(text, key=f"{stem}-{key}", description=key.capitalize())
