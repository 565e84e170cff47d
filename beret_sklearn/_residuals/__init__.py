"""Regress strata and covariates out of a variable's basis functions."""
