"""Statistics on residualised bases: for covariates and for time series."""
