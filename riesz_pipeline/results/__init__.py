"""A finished run's results, assembled from its checkpoints."""
