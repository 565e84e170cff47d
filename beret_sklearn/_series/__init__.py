"""Rows in time: lags, and checks that a series can be tested. The null is in ``_adjusting``."""
