"""The test of mutual independence of three or more variables."""
