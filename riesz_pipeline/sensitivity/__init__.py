"""Bounds on the bias from an unmeasured confounder, for any smooth function of chains."""
