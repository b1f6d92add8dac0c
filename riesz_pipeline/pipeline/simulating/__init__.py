"""`riesz simulate` from start to end: read the study blind, run the batches, and write the findings."""
