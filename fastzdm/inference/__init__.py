"""Sampling, scanning and maximising a likelihood."""
