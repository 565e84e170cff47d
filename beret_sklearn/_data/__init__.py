"""Step 1: check what users pass and turn it into float arrays."""
