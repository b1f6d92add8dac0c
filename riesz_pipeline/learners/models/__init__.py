"""The native regressions. `GLM`, `GLMNet` and `MARS` give them scikit-learn's interface."""
