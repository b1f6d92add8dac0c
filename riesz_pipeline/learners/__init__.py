"""Learners. `GLM`, `GLMNet` and `MARS` are ordinary scikit-learn estimators, and the public names here.

To follow a fit, read `stack.py` (the super learner), `losses.py` (what it minimises), `method.py` (what it
asks of a learner), `library.py` (which learner a name means) and `defaults.py` (which are used unasked).
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riesz_pipeline.learners.glm import GLM
    from riesz_pipeline.learners.glmnet import GLMNet
    from riesz_pipeline.learners.mars import MARS

__all__ = ["GLM", "MARS", "GLMNet"]


def __getattr__(name: str) -> Any:
    """Imports a learner on first use, since a study that names none of them needs no scikit-learn."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{name.lower()}"), name)
