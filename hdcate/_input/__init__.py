"""From a user's table to a validated sample, its design and its folds."""
