"""The scheduled analysis, for deployment to a work pool with `prefect.yaml`. `riesz serve` runs the same flow."""

from riesz_pipeline.pipeline.flow import scheduled_analysis

__all__ = ["scheduled_analysis"]
