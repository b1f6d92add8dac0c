"""What a cell means: numbers, dates, labels and missing codes."""
