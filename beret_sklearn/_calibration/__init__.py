"""Step 5: turn statistics into p-values."""
