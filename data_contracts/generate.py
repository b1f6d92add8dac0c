"""Writes the published schemas: `python -m data_contracts.generate`. Tests hold real files to them."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from riesz_pipeline.study.inputs import Contract
from riesz_pipeline.study.model import Estimator, Study


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class Estimate(Strict):
    estimand: str
    estimator: Estimator
    estimate: float | None
    std_error: float | None
    ci_lower: float | None
    ci_upper: float | None
    band_lower: float | None = None
    band_upper: float | None = None
    split_sd: float | None = None
    subgroup: str | float | None = None
    term: Literal["direct", "indirect", "total", "trend"] | None = None
    period: int | None = None
    shift: float | None = None
    level: float | None = None
    measure: Literal["risk", "risk difference"] | None = None
    effects: Literal["natural", "interventional"] | None = None


class Described(Strict):
    kind: str
    words: str
    assumptions: list[str]


class Note(Strict):
    code: str
    message: str


class Warned(Note):
    where: str


class Weights(Strict):
    target: str
    stage: str
    at_risk: int
    following: int
    effective_size: float
    largest_weight: float
    cap: float | None
    share_capped: float
    share_poor_overlap: float
    residual_stretch: float
    histogram: dict[Literal["edges", "shares"], list[float]]


class Balance(Strict):
    target: str
    stage: str
    feature: str
    difference: float | None
    std_error: float | None


class LearnerWeight(Strict):
    nuisance: str
    learner: str
    weight: float
    held_out_loss: float | None


class Score(Strict):
    target: str
    mean_influence: float
    std_error: float


class Diagnostics(Strict):
    warnings: list[Warned]
    guesses: list[str]
    data: dict[str, Any]
    weights: list[Weights]
    balance: list[Balance]
    learners: list[LearnerWeight]
    scores: list[Score]


class Provenance(Strict):
    data_hash: str
    study: dict[str, Any]
    seed: int
    versions: dict[str, str]
    created: str


class Moved(Strict):
    row: str
    previous: float | None
    estimate: float | None
    change: float | None
    in_std_errors: float | None


class Changes(Strict):
    since: str
    data_changed: bool
    study_changed: bool
    versions_changed: bool
    estimates: list[Moved]


class Results(Strict):
    """results.json"""

    format_version: Literal[1]
    estimates: list[Estimate]
    estimands: dict[str, Described]
    diagnostics: Diagnostics
    provenance: Provenance
    tasks: dict[Literal["computed", "reused"], int]
    influence_checksum: str
    """XXH3-128 of influence.parquet."""
    changes: Changes | None = None


class Checkpoint(Strict):
    """The `riesz` entry in a checkpoint's Arrow metadata.

    The file is an Arrow IPC stream, and then the 16-byte XXH3-128 of its key and that stream. The data's
    table has a float64 column for each study column. A split's has `fold` (int16). A fit's has the float64
    columns `observed` and `at DIGEST` for each evaluation point, over the held-out rows or all rows. A
    target's has `uncentred_influence`. Diagnostics have no columns.
    """

    format_version: Literal[1]
    info: dict[str, Any]
    notes: list[Note]


def schemas() -> dict[str, dict[str, Any]]:
    models = {"study": Study, "contract": Contract, "results": Results, "checkpoint": Checkpoint}
    return {f"{name}.v1.json": model.model_json_schema() for name, model in models.items()}


if __name__ == "__main__":
    for file, schema in schemas().items():
        Path(__file__).with_name(file).write_text(
            json.dumps(schema, indent=1, ensure_ascii=False) + "\n", encoding="utf-8"
        )
