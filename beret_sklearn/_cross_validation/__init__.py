"""Choose the size of a forward selection by the scores of a model on held-out rows."""
