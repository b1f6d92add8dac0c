"""The flow that `riesz serve` runs, for deployment to a work pool with `prefect.yaml`."""

from riesz_pipeline.pipeline.flow import scheduled_analysis

__all__ = ["scheduled_analysis"]
