"""A study's plan, its tasks, their checkpoints and the runner."""
