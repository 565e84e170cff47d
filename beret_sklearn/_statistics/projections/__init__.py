"""Statistics for any X and y, through random projections and kernels."""
