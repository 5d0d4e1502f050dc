"""Signals with their axes: what files and labelled containers become, and what the engine takes whole."""
