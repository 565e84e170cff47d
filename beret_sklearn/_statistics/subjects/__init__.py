"""Statistics whose units are subjects of any size."""
