"""A run's summaries as Prefect artifacts, and its alerts as events. They hold aggregates only."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

from prefect.artifacts import create_markdown_artifact
from prefect.events import emit_event

from riesz_pipeline.errors import Refusal
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.reporting import markdown
from riesz_pipeline.reporting.results import Results

# Prefect limits the size of an event.
_MOST_LETTERS = 4000


def publish_results(results: Results, study: str) -> None:
    """Sends the alerts, and attaches each page of the summary to the current flow run."""
    for alert in results.alerts:
        _emit_alert(study, **alert)
    # The server stores one page while the next is made.
    with ThreadPoolExecutor(1) as sender:
        sent = [
            sender.submit(copy_context().run, _attach, study, key, text)
            for key, text in markdown.pages(results)
        ]
    for each in sent:
        each.result()


def _attach(study: str, key: str, text: str) -> None:
    create_markdown_artifact(text, key=f"{_slug(study)}-{key}", description=key.capitalize())


def publish_failure(analysis: Analysis, message: str) -> None:
    """Sends the study's `fails` alerts. A study that can't be read may have one, so it gets one."""
    try:
        names = [name for name, alert in analysis.loaded.alerts.items() if alert.fails]
    except (Refusal, OSError):
        names = ["unreadable study"]
    for name in names:
        _emit_alert(analysis.name, name, "fails", message)


def _emit_alert(study: str, name: str, kind: str, message: str) -> None:
    """The event is `riesz.alert.KIND`, of the resource `riesz.study.NAME`."""
    resource = {
        "prefect.resource.id": f"riesz.study.{_slug(study)}",
        "prefect.resource.name": study,
        "riesz.alert": name,
    }
    emit_event(f"riesz.alert.{kind}", resource, payload={"alert": name, "message": message[:_MOST_LETTERS]})


def _slug(name: str) -> str:
    """Prefect's keys allow only [a-z0-9-]."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:100].strip("-") or "study"
