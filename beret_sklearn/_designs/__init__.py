"""A folder for each design of a study, with its test, checks, effect sizes and engine."""
