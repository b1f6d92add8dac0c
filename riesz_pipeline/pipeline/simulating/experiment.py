"""Sets a simulation up: the scenarios that share its draws, what draws them, and their truths."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal
from riesz_pipeline.graph.versions import computing_versions
from riesz_pipeline.learners.library import member
from riesz_pipeline.notes import collecting
from riesz_pipeline.pipeline.loaded_code import source_identity
from riesz_pipeline.pipeline.simulating.reading import read_blind, together
from riesz_pipeline.simulation import scope
from riesz_pipeline.simulation.description import model_in_words
from riesz_pipeline.simulation.model import StudyModel
from riesz_pipeline.simulation.simulators import FunctionSimulator, ModelSimulator, Simulator
from riesz_pipeline.simulation.truth import RowTruths
from riesz_pipeline.study import scenarios
from riesz_pipeline.study.coherence import MAIN
from riesz_pipeline.study.fields import as_written
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.simulation import Simulation
from riesz_pipeline.threads import computing
from riesz_pipeline.values import VOLATILE, digest_of


@dataclass(frozen=True)
class Experiment:
    """All that a replication needs. Equal digests mean equal numbers, at any one size and effect."""

    studies: dict[str, Study]
    simulator: Simulator
    sizes: tuple[int, ...]
    digest: str
    description: list[str]
    guesses: list[str]
    # Why each scenario that is left out can't be simulated.
    left_out: dict[str, str]


class _Scenarios:
    """The scenarios that are still in. A refusal leaves one out, and only the main one's is raised."""

    def __init__(self, study: Study) -> None:
        self.studies, self.left_out = {MAIN: study}, dict[str, str]()
        for name in list(scenarios.changes(study))[1:]:
            with self.trying(name):
                self.studies[name] = scenarios.scenario(study, name)

    def each(self) -> list[tuple[str, Study]]:
        return list(self.studies.items())

    @contextmanager
    def trying(self, name: str) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            if name == MAIN:
                raise
            self.studies.pop(name, None)
            self.left_out[name] = str(refusal._without_cells())


def set_up(study: Study, spec: Simulation, data: Any, folder: Path, threads: int) -> Experiment:
    """The study's experiment, or a refusal. A function that it names is looked for in `folder`."""
    if spec.function is None:
        return _from_the_model(study, data, threads)
    if data is not None:
        raise Refusal("simulation.function draws all the data, so pass none.")
    simulator, found = FunctionSimulator(spec.function, str(folder)), _Scenarios(study)
    function = simulator.loaded()
    for name, own in found.each():
        with found.trying(name):
            if own.data != study.data:
                raise Refusal("it has its own `data`, and so can't use the same draws.")
    studies = {name: scope.for_replications(own) for name, own in found.each()}
    name = spec.function if isinstance(spec.function, str) else getattr(function, "__name__", "a function")
    # A table that `prepare` joins may have changed since the last run.
    joins = any(step.join for own in studies.values() for step in own.prepare)
    digest = _digest(studies, object() if joins else source_identity(function))
    words = [f"The data and the truths come from {name}."]
    return Experiment(studies, simulator, tuple(sorted(spec.sizes)), digest, words, [], found.left_out)


def _from_the_model(study: Study, given: Any, threads: int) -> Experiment:
    spec, found = study.simulation, _Scenarios(study)
    assert spec is not None and spec.outcome is not None
    for name, own in found.each():
        with found.trying(name):
            scope.check_drawable(own, spec.outcome)
            scope.check_same_draws(own, study)
    tables = _tables(found, given, threads)
    data = together(list(tables.values()))
    if not (data.columns or spec.sizes):
        raise Refusal(
            "simulation.sizes: the data has no covariates or treatment to count, so list the sizes."
        )
    fixed, moving = {}, {}
    with computing(1), collecting() as notes:
        model = StudyModel.of(study, data)
        sizes = tuple(sorted(spec.sizes)) or (model.data.size,)
        model.sampling.check(sizes[0])
        studies = {name: scope.for_clean_draws(own, tables[name]) for name, own in found.each()}
        for name, own in studies.items():
            with found.trying(name):
                with collecting():
                    truths = RowTruths(own, model)
                fixed[name] = {effect: truths.in_population(effect) for effect in spec.effects}
                if own.effect_in == "sample":
                    moving[name] = truths
    studies = {name: studies[name] for name in found.studies}
    guesses = [note.message for note in notes if note.code == "guess"]
    if any(own.trim for own in studies.values()):
        guesses.append("With trim, the truth is that of the units whose true propensity is in the range.")
    simulator, words = ModelSimulator(model, fixed, moving), model_in_words(study, model)
    return Experiment(
        studies, simulator, sizes, _digest(studies, model.digest), words, guesses, found.left_out
    )


def _tables(found: _Scenarios, given: Any, threads: int) -> dict[str, Dataset]:
    """The columns of each scenario that can be read."""
    tables = {}
    read = read_blind(list(found.studies.values()), given, threads)
    for name, data in zip(list(found.studies), read, strict=True):
        with found.trying(name):
            if isinstance(data, Refusal):
                raise data
            tables[name] = data
    return tables


def _digest(studies: dict[str, Study], drawing: Any) -> str:
    """A study that holds a Python object gets a digest that no later run can match."""
    written = [(name, as_written(study), _learners(study)) for name, study in studies.items()]
    digest = digest_of("simulation", computing_versions(), written, drawing)
    return uuid.uuid4().hex if digest.startswith(VOLATILE) else digest


def _learners(study: Study) -> object:
    """The study's learners as a fit's key has them, which covers the code behind an import path."""
    sections = (study.learners, *study.learners.periods.values())
    libraries = [library for own in sections for library in (own.outcome, own.representer)]
    if study.two_phase:
        libraries += [study.two_phase.learner, study.two_phase.regression]
    try:
        return [member(learner) for library in libraries for learner in library or ()]
    except Refusal:
        # The replications report this, and must run again once the learner can be made.
        return object()
