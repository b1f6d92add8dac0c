"""The address of the scheduled flow. Deployments store it, so it never moves."""

from riesz_pipeline.pipeline.prefect.flow import scheduled_analysis

__all__ = ["scheduled_analysis"]
