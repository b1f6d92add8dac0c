"""A simulation's results, with their files, their report and their power curve."""
