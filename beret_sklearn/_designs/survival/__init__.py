"""Cox's score tests, for a y of censored times."""
