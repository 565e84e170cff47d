"""Effect sizes: how strong a dependence is, and its shape."""
