"""Turn statistics into p-values under a permutation null: by counting, enumerating or sampling."""
