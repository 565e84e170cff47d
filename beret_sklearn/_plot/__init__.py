"""Pictures of a fitted estimator. Only this folder touches matplotlib, and only on use."""
