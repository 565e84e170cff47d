"""Step 3: the statistics that an ensemble is made of."""
