"""Results, diagnostics, plots and the report."""
