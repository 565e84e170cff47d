"""Find along which directions, and in what shape, X and y depend. No p-value uses any of it."""
