"""Test what is left of a dependence once covariates are taken into account."""
