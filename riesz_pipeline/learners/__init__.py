"""Learners. `GLM`, `GLMNet` and `MARS` are ordinary scikit-learn estimators, and the public names here."""

from riesz_pipeline.learners.glm import GLM
from riesz_pipeline.learners.glmnet import GLMNet
from riesz_pipeline.learners.mars import MARS

__all__ = ["GLM", "MARS", "GLMNet"]
