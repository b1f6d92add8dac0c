"""Solved functionals to rows with variances, intervals and tests."""
