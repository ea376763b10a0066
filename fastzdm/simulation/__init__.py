"""Surveys and their images, drawn from the continuous model."""
