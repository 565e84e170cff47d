"""The engines for rows or subjects that are exchangeable, within any strata."""
