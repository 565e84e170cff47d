"""Members that work on the rows of any two sides, through projections and kernels."""
