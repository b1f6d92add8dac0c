"""Serves studies on a schedule."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import prefect
from prefect.client.orchestration import get_client
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from riesz_pipeline.collector import collect_as_usual
from riesz_pipeline.errors import Refusal
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.prefect.flow import scheduled_analysis
from riesz_pipeline.pipeline.prefect.server import connected, on_this_machine
from riesz_pipeline.pipeline.prefect.settings import url_and_home
from riesz_pipeline.study.model import Study
from riesz_pipeline.values import digest_of


def serve(
    folders: Mapping[Path, str],
    cron: str,
    timezone: str,
    port: int,
    parameters: dict[str, Any],
    announce: Callable[[str], None],
) -> None:
    """Deploys `scheduled_analysis` for each study and its results folder, and runs what is due in turn.

    A temporary server has no scheduler, so this may start a lasting one on `port`. `announce` is told
    the address of the UI.
    """
    for study in folders:
        try:
            Study.load(study)
        except Refusal as refusal:
            raise (refusal._under(str(study)) if len(folders) > 1 else refusal) from None
    try:
        schedule = Cron(cron, timezone=timezone)
        ZoneInfo(timezone)
    except (ValueError, KeyError) as error:
        raise Refusal(f"--cron '{cron}' in the time zone {timezone} is not a schedule: {error}") from None
    with connected(ui_port=port) as server:
        os.environ["PREFECT_API_URL"] = server.url
        deployments = [deploy(study, out, schedule, parameters) for study, out in folders.items()]
        announce(server.url.removesuffix("/api"))
        collect_as_usual()
        prefect.serve(*deployments, limit=1, print_starting_message=False)


def deploy(study: Path, out: str, schedule: Any, parameters: dict[str, Any]) -> Any:
    """Registers a study under its name, or if another has that, under its name and a hash of its place."""
    own = {"study": str(study), "out": out}
    plain = Analysis(study).name.translate(dict.fromkeys(map(ord, "/%&><"), "-"))
    marked = f"{plain}-{digest_of(own)[:8]}"
    with on_this_machine(url_and_home()[1], "deploy"):
        is_free = _holder(plain) in (None, own) and _holder(marked) is None
        deployment: Any = scheduled_analysis.to_deployment(
            name=plain if is_free else marked,
            schedule=schedule,
            parameters=own | parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        # Prefect would name the module that defines the flow, which is free to move.
        deployment.entrypoint = "riesz_pipeline.pipeline.flow.scheduled_analysis"
        deployment.apply()
    return deployment


def _holder(name: str) -> dict[str, Any] | None:
    """The study and the results folder of the deployment that has this name."""
    with get_client(sync_client=True) as client:
        try:
            parameters = client.read_deployment_by_name(f"{scheduled_analysis.name}/{name}").parameters
        except ObjectNotFound:
            return None
    return {key: parameters.get(key) for key in ("study", "out")}
