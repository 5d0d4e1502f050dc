"""Whole jobs in one call, each a thin layer over `estimate`."""
