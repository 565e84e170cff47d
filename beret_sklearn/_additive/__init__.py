"""Additive models of y, and the search for what they leave out: columns, and pairs of columns."""
