"""The adjusted test, which is of independence given covariates. Series use its engine too."""
