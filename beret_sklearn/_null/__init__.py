"""Closed-form null distributions of the statistics, with no permutation floor."""
