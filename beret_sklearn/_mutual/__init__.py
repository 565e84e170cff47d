"""Mutual independence of several variables."""
