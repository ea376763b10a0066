"""Several fits in one table and one figure."""
