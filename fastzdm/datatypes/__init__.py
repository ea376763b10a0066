"""Plain, checked containers for everything that a likelihood is built from."""
