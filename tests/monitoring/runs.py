"""Scheduled runs, in process."""

from riesz_pipeline.graph.runner import Runner
from riesz_pipeline.pipeline.analysis import Analysis


def scheduled(study, data, out):
    return Analysis(study, data, out, keep_history=True).run(Runner())
