"""Data sets drawn for a study, the truth of each of its rows, and how its estimates fared against those."""
