"""Checks, files and progress bars, which know nothing of Numba or of modes."""
