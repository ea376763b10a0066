"""The joint zDM + PATH likelihood for fast radio bursts."""

from fastzdm.version import __version__

__all__ = ["__version__"]
