"""Predictions in, an estimate and influence values out."""
