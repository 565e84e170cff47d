"""Step 2: turn columns into normal scores, projections and cells."""
