"""The flow that checks generated studies. Each verdict is a checkpoint, so a stopped run can go on."""

from pathlib import Path

import pandas as pd

from flows.simulation.generator.case import Case
from flows.simulation.generator.verdicts import CHECKS, verdict
from riesz_pipeline.stages import Stages

from prefect import flow  # isort: skip


def _checked(seed: int, features: list[str], check: str) -> pd.DataFrame:
    return pd.DataFrame([verdict(Case(seed, frozenset(features)), check, CHECKS[check])])


@flow(name="riesz generated studies")
def generated_studies(cases: list[tuple[int, list[str]]], check: str, out: str) -> None:
    """Writes one check's verdicts to a file of its name. A case is a seed with its features."""
    folder = Path(out)
    stages = Stages(folder / "checkpoints", name=f"{folder.absolute()} {check}")
    code = [*sorted(Path(__file__).parent.glob("*.py")), Path(__file__).parents[1] / "design.py"]
    steps = [
        stages.step(_checked, seed, features, check, title=f"{check} of study {seed}", depends_on=code)
        for seed, features in cases
    ]
    pd.concat(step.result().to_pandas() for step in steps).to_csv(folder / f"{check}.csv", index=False)
