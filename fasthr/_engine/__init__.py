"""`estimate`, `Plan` and batches. docs/development.md has the map."""
