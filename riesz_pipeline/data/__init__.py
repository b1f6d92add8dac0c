"""Files to one validated table, and its folds."""
