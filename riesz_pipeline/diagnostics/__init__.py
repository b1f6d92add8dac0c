"""Checks of the sample and of the fitted weights, which say how far to trust an interval."""
