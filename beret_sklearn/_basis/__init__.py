"""Turn columns into ranks, normal scores, projections, cells and orthonormal functions."""
