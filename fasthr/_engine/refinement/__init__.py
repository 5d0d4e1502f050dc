"""Least squares on given modes, and the errors that follow from it."""
