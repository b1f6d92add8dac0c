"""Writes a first study file from a data file."""
