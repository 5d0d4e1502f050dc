"""The FFT, filters and dense linear algebra, which know nothing of modes."""
