"""The joint zDM + PATH likelihood for fast radio bursts.

__init__.pyi lists the whole public API, and docs/api.md describes it. Each name is imported when it
is first used, so that the command line starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
