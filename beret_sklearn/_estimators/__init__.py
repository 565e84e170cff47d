"""The scikit-learn estimators. Pickles name these modules, so they must stay importable."""
