"""Targeted learning of causal effects with Riesz representers.

The names here and in the modules `build`, `learners` and `stages` are the public interface. Every other
module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riesz_pipeline.errors import Refusal
    from riesz_pipeline.pipeline.api import check, estimate
    from riesz_pipeline.pipeline.simulating.api import simulate
    from riesz_pipeline.reporting.results import Results
    from riesz_pipeline.study.model import Study

__all__ = ["Refusal", "Results", "Study", "check", "estimate", "simulate"]

# Imported on first use, so that `riesz --help` answers at once.
_HOMES = {
    "Refusal": "errors",
    "Results": "reporting.results",
    "Study": "study.model",
    "check": "pipeline.api",
    "estimate": "pipeline.api",
    "simulate": "pipeline.simulating.api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("riesz-pipeline")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
