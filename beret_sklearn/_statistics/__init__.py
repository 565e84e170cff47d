"""The test statistics, and the ensembles that each method makes of them."""
