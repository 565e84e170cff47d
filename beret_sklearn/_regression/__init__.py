"""Effects in the units of the data, from standard regressions that statsmodels fits."""
