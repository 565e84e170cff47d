"""Null distributions in closed form, the combining functions, and the type of their results."""
