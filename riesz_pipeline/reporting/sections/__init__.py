"""The report's sections, each as a list of blocks."""
