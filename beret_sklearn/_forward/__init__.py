"""Forward selection: rank the candidates, test the best, and drop what has become needless."""
