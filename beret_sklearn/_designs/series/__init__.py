"""Time series: the covariance of the serial test, lags, and checks of stationarity."""
