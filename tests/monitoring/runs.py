"""Scheduled runs, in process."""

from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.runner import Runner


def scheduled(study, data, out):
    return Analysis(study, data, out, keep_history=True).run(Runner())
