"""Let y choose further terms of the covariates, as MARS does (Friedman 1991)."""
