"""Tests where rows are not exchangeable: given covariates, and in time series."""
