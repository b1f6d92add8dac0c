"""What a finished task did, in a sentence or two for its log. Each holds aggregates only."""

from typing import Any

import numpy as np

from riesz_pipeline.dataset.formulas import OBSERVED
from riesz_pipeline.diagnostics.fits import held_out_error
from riesz_pipeline.errors import listed
from riesz_pipeline.graph.tasks import FitTask, SplitTask, TargetTask, Task
from riesz_pipeline.graph.workspace import Reader, Workspace
from riesz_pipeline.nuisances.regression import Regression


def log_message(task: Task, workspace: Workspace) -> str:
    """Says what a task did, from the checkpoint that it has just left."""
    made, units = workspace.load(task.key), workspace.data.size
    if isinstance(task, FitTask):
        said = _of_fit(
            task, made.info["learners"], Reader(workspace, task.split), made.columns.get("observed")
        )
    elif isinstance(task, SplitTask):
        said = f"Dealt {units:,} units to folds of {listed(np.bincount(made.columns['fold']).tolist())}."
    elif isinstance(task, TargetTask):
        said = f"Solved on {units:,} units. The mean of the influence values is {made.info['score']:.2g}."
    else:
        said = f"Measured on the held-out predictions of {units:,} units."
    codes = dict.fromkeys(note.code for note in made.notes if note.code != "guess")
    return said + (f" Warnings: {listed(codes)}." if codes else "")


def _of_fit(task: FitTask, learners: list[dict[str, Any]], reader: Reader, predicted: Any) -> str:
    nuisance = task.nuisance
    if not learners:
        return f"Worked out {nuisance.title} with no learner."
    said = (
        f"Fitted {nuisance.title} on {learners[0]['rows']:,} rows, given {listed(nuisance.sees) or 'nothing'}"
    )
    if learners[0]["held_out_loss"] is None:
        said += f", with {learners[0]['learner']}."
    else:
        members = (
            f"{each['learner']} {each['weight']:.2f} ({each['held_out_loss']:.4g})" for each in learners
        )
        said += f". Each learner's weight (and held-out loss): {', '.join(members)}."
    if isinstance(nuisance, Regression) and OBSERVED in task.points and task.split.folds > 1:
        fold, held = reader.fold(task.fold, whole_cohort=nuisance == task.split.sampling)
        error = held_out_error(nuisance, fold, held, predicted[held] if task.every_row else predicted)
        if error is not None:
            said += f" The mean squared error on the held-out fold is {error:.4g}."
    return said
