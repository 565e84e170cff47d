"""Step 6: say along which directions, and in what shape, the variables depend."""
