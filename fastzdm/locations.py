"""Where the package keeps files between runs."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_root() -> Path:
    """$FASTZDM_CACHE, else the user's cache folder. It need not exist yet."""
    chosen = os.environ.get("FASTZDM_CACHE")
    return Path(chosen).expanduser() if chosen else user_cache_path("fastzdm", appauthor=False)
