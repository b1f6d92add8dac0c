import re

import numpy as np
import pytest

from flows.simulation.design import find
from riesz_pipeline import estimate
from riesz_pipeline.graph.task_logs import log_message
from riesz_pipeline.graph.tasks import FitTask, Task
from tests.helpers import GLM, point_data, point_study


@pytest.fixture
def said(monkeypatch):
    """Each task with its message."""
    messages, run = [], Task.run

    def logged(task, workspace):
        reference = run(task, workspace)
        messages.append((task, log_message(task, workspace)))
        return reference

    monkeypatch.setattr(Task, "run", logged)
    return messages


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *(
            (name, {})
            for name in (
                "survey",
                "follow_up",
                "shift",
                "mediation",
                "quantiles",
                "two_phase",
                "policies",
                "dose_response",
            )
        ),
        ("regime", {"estimators": "sdr_tmle", "pool": "treatment"}),
        ("risk_curve", {"representers": "direct"}),
        ("att", {"folds": 1, "propensity": 0.5, "estimators": ["tmle", "unadjusted"]}),
    ],
)
def test_every_kind_of_fit_gives_its_rows(said, name, keys):
    design = find(name)
    estimate(
        next(iter(design.studies.values())) | {"learners": GLM, "folds": 2} | keys,
        design.draw(800, np.random.default_rng(0)),
    )
    fits = [text for task, text in said if isinstance(task, FitTask)]
    assert fits and all(re.match(r"Fitted .* on [\d,]+ rows|Worked out", text) for text in fits)


def test_a_stack_gives_each_learners_weight_and_loss(said):
    results = estimate(point_study(folds=1, learners=GLM | {"outcome": ["mean", "glm"]}), point_data())
    (text,) = [text for task, text in said if task.title.startswith("outcome")]
    for entry in results.diagnostics["learners"]:
        if entry["nuisance"].startswith("outcome"):
            assert f"{entry['learner']} {entry['weight']:.2f} (" in text
    assert "on 400 rows" in text
