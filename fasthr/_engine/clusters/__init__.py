"""Fits of many modes: the same refinement and moves, on blocks of neighbours, against one exact residual."""
