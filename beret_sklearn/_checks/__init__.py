"""Errors and warnings about data that do not meet the assumptions of a test."""
