"""The paper's test."""
