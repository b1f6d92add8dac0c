"""Studies drawn from a seed, with truths that come from intervening on their structural models."""
