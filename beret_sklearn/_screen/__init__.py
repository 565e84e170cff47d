"""Run an engine over many features or pairs, and select among them."""
