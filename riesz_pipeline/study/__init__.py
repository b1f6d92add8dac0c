"""The study file as frozen models, and its expression language."""
