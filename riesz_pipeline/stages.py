"""Your own checkpointed steps, and studies, as parts of one Prefect flow.

Import this before Prefect, whose analytics it turns off.
"""

from riesz_pipeline.pipeline.prefect.stages import Stages, Step, run_flow

__all__ = ["Stages", "Step", "run_flow"]
