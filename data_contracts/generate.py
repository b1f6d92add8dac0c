"""Writes the published schemas: `python -m data_contracts.generate`. Tests hold real files to them."""

import json
from pathlib import Path
from typing import Any

from riesz_pipeline.records import Checkpoint, Results
from riesz_pipeline.study.inputs import Contract
from riesz_pipeline.study.model import Study


def schemas() -> dict[str, dict[str, Any]]:
    models = {"study": Study, "contract": Contract, "results": Results, "checkpoint": Checkpoint}
    return {f"{name}.v1.json": model.model_json_schema() for name, model in models.items()}


if __name__ == "__main__":
    for file, schema in schemas().items():
        Path(__file__).with_name(file).write_text(
            json.dumps(schema, indent=1, ensure_ascii=False) + "\n", encoding="utf-8"
        )
