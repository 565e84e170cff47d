"""The subject-level test: within subjects, between them, and of their change over time."""
