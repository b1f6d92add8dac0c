"""Writes the published schemas and the manual's page of warnings: `python -m data_contracts.generate`."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from riesz_pipeline.cautions import CAUTIONS, RETIRED
from riesz_pipeline.records import CheckpointMetadata, ResultsFile
from riesz_pipeline.study.inputs import Contract
from riesz_pipeline.study.model import Study


@cache
def schemas() -> dict[str, dict[str, Any]]:
    """Each stored format's JSON Schema, by its file's name."""
    models = {"study": Study, "contract": Contract, "results": ResultsFile, "checkpoint": CheckpointMetadata}
    return {f"{name}.v1.json": model.model_json_schema() for name, model in models.items()}


def warnings_page() -> str:
    """The text of docs/warnings.md."""
    lines = [
        "# Warnings",
        "",
        "A warning says why an estimate or its interval may not be trusted. It never stops a run.",
        "The results list each one with its `code`, its `message`, `where` it applies and a `remedy`.",
        "",
        "| Code | Given when | What to do |",
        "|---|---|---|",
    ]
    lines += [f"| `{code}` | {caution.rule} | {caution.remedy} |" for code, caution in CAUTIONS.items()]
    lines += ["", "## In older results", "", "| Code | Meant |", "|---|---|"]
    lines += [f"| `{code}` | {meaning} |" for code, meaning in RETIRED.items()]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).parent.with_name("docs").joinpath("warnings.md").write_text(
        warnings_page(), encoding="utf-8"
    )
    for file, schema in schemas().items():
        Path(__file__).with_name(file).write_text(
            json.dumps(schema, indent=1, ensure_ascii=False) + "\n", encoding="utf-8"
        )
