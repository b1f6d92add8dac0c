"""The two ways to draw a data set with its truths: from the study's own model, or by a user's function."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module, invalidate_caches
from numbers import Real
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.memory import ran_out
from riesz_pipeline.simulation.columns import as_source
from riesz_pipeline.simulation.model import StudyModel
from riesz_pipeline.simulation.truth import RowTruths

# Python's search path is the whole process's.
_IMPORTING = Lock()


class Drawn(NamedTuple):
    """A table to analyse, and each scenario's truths by the names of its rows."""

    table: Any
    truths: Callable[[str], Mapping[str, float]]


@dataclass(frozen=True)
class ModelSimulator:
    """Draws from the model. `fixed` has the truths by scenario and effect, and `moving` those of a sample."""

    model: StudyModel
    fixed: dict[str, dict[float, dict[str, float]]]
    moving: dict[str, RowTruths]

    def draw(self, size: int, effect: float, rng: np.random.Generator) -> Drawn:
        """One replication's data."""
        drawn = self.model.draw(size, effect, rng)

        def truths(scenario: str) -> Mapping[str, float]:
            if scenario in self.moving:
                return self.moving[scenario].in_sample(drawn, effect)
            return self.fixed[scenario][effect]

        return Drawn(as_source(drawn.data), truths)


@dataclass(frozen=True)
class FunctionSimulator:
    """Calls a user's function. One that is named is looked for in `folder`, and then on Python's path."""

    function: str | Callable[..., Any]
    folder: str

    def loaded(self) -> Callable[..., Any]:
        """The function itself, which a worker imports on its own."""
        if not isinstance(self.function, str):
            return self.function
        module, _, name = self.function.partition(":")
        if not module or not name:
            raise Refusal(f"simulation.function: write it as module:function, and not as '{self.function}'.")
        with _IMPORTING:
            sys.path.insert(0, self.folder)
            try:
                if module not in sys.modules:
                    invalidate_caches()
                function = getattr(import_module(module), name)
            except Exception as error:
                raise Refusal(
                    Problem(f"simulation.function: can't load '{self.function}'.", repr(error))
                ) from None
            finally:
                sys.path.remove(self.folder)
        if not callable(function):
            raise Refusal(f"simulation.function: '{self.function}' is not a function.")
        return function

    def draw(self, size: int, effect: float, rng: np.random.Generator) -> Drawn:
        """One replication's data. A function that fails stops the simulation."""
        function = self.loaded()
        try:
            made = function(size, effect, rng)
        except Exception as error:
            if ran_out(error):
                raise
            text = (
                f"simulation.function: it raised {type(error).__name__} when called with (size, effect, rng)."
            )
            raise Refusal(Problem(text, str(error))) from error
        table, truths = made if isinstance(made, tuple) and len(made) == 2 else (None, None)
        if not isinstance(truths, Mapping) or not all(isinstance(value, Real) for value in truths.values()):
            raise Refusal(
                "simulation.function: it must return the data and a dict of numbers, such as "
                "(frame, {'effect': 0.3})."
            )
        stated = {str(name): float(value) for name, value in truths.items()}
        return Drawn(table, lambda scenario: _of_scenario(stated, scenario))


def _of_scenario(truths: dict[str, float], scenario: str) -> dict[str, float]:
    """A truth whose name ends in `/scenario=NAME` replaces the common one in that scenario."""
    ending = f"/scenario={scenario}"
    return truths | {name.removesuffix(ending): truths[name] for name in truths if name.endswith(ending)}


Simulator = ModelSimulator | FunctionSimulator
