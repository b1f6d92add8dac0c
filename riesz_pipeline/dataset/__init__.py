"""The validated columns, formulas over them, and folds."""
