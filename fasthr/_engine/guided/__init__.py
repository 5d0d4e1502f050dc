"""The search for lines with ties, bounds, shapes or uneven times. It runs in Python, between kernels."""
