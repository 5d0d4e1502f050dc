"""The separable model: atoms by axis, their Gram matrix, and the passes over the data."""
