"""Test many features against one target."""
