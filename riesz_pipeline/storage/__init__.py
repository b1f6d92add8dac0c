"""Folders on this machine or on any fsspec store."""
