"""Learners. `GLM`, `GLMNet` and `MARS` are ordinary scikit-learn estimators, and the public names here.

To follow a fit, read `stack.py` (the super learner), `losses.py` (what it minimises), `method.py` (what it
asks of a learner), `library.py` (which learner a name means) and `defaults.py` (which are used unasked).
"""

from riesz_pipeline.learners.glm import GLM
from riesz_pipeline.learners.glmnet import GLMNet
from riesz_pipeline.learners.mars import MARS

__all__ = ["GLM", "MARS", "GLMNet"]
