"""Deployable Prefect flows built from the package. They are not installed with it."""
