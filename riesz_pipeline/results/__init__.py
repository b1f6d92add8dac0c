"""A run's results: their assembly from checkpoints, their files and their history. Nothing here renders."""
