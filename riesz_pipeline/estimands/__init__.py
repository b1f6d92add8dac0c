"""Each estimand builds chains of stages, and computes nothing."""
