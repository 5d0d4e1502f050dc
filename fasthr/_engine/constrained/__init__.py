"""Least squares for lines with ties, bounds, shapes or uneven times: the kernels."""
