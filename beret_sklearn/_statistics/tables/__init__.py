"""Statistics for two scalars. Each takes a whole batch of pairs, whatever their ties."""
