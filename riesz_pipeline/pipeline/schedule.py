"""Serves a study on a schedule."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from riesz_pipeline.errors import Refusal
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.flow import scheduled_analysis
from riesz_pipeline.pipeline.server import connected
from riesz_pipeline.study.model import Study


def serve(
    study: Path,
    cron: str,
    timezone: str,
    port: int,
    parameters: dict[str, Any],
    announce: Callable[[str], None],
) -> None:
    """Deploys `scheduled_analysis` with these `parameters`, and runs what is due until it is stopped.

    A temporary server has no scheduler, so this may start a lasting one on `port`. `announce` is told
    the address of the UI.
    """
    Study.load(study)
    try:
        schedule = Cron(cron, timezone=timezone)
        ZoneInfo(timezone)
    except (ValueError, KeyError) as error:
        raise Refusal(f"--cron '{cron}' in the time zone {timezone} is not a schedule: {error}") from None
    with connected(ui_port=port) as server:
        os.environ["PREFECT_API_URL"] = server.url
        announce(server.url.removesuffix("/api"))
        scheduled_analysis.serve(
            name=Analysis(study).name,
            schedule=schedule,
            parameters={"study": str(study.absolute()), **parameters},
            entrypoint_type=EntrypointType.MODULE_PATH,
            limit=1,
            print_starting_message=False,
        )
