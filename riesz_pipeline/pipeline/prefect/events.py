"""A study's alerts as Prefect events, for automations to act on."""

from prefect.events import emit_event

from riesz_pipeline.errors import Refusal
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.prefect.artifacts import slug

# Prefect limits the size of an event.
_MOST_LETTERS = 4000


def emit_alert(analysis: Analysis, name: str, kind: str, message: str) -> None:
    """The event is `riesz.alert.KIND`, of the resource `riesz.study.NAME`."""
    resource = {
        "prefect.resource.id": f"riesz.study.{slug(analysis.name)}",
        "prefect.resource.name": analysis.name,
        "riesz.alert": name,
    }
    emit_event(f"riesz.alert.{kind}", resource, payload={"alert": name, "message": message[:_MOST_LETTERS]})


def emit_failure(analysis: Analysis, message: str) -> None:
    """A study that can't be read may have asked for this, so it gets it."""
    try:
        names = [name for name, alert in analysis.loaded.alerts.items() if alert.fails]
    except (Refusal, OSError):
        names = ["unreadable study"]
    for name in names:
        emit_alert(analysis, name, "fails", message)
