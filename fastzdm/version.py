"""Which code this is, and the record of it that every result carries.

Any commit may be a release, and may be run from an editable install or from a copy without git,
where a number fixed at build time would be stale or missing. So the version is found as it runs.
"""

import hashlib
import os
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

SERIES = "0.2.0"
# Filled in by setup.py, and by `git archive`.
COMMIT_FILE = "commit.txt"

_PACKAGE = Path(__file__).resolve().parent
_SOURCES = (".py", ".toml", ".csv", ".ecsv", ".json", ".html", ".css")

__version__: str


@cache
def commit() -> str | None:
    if (_PACKAGE.parent / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            asked = ["git", "-C", str(_PACKAGE.parent), "rev-parse", "HEAD"]
            return subprocess.run(asked, capture_output=True, text=True, check=True).stdout.strip()
    stamp = (_PACKAGE / COMMIT_FILE).read_text(encoding="utf-8").strip()
    return stamp if stamp.isalnum() else None


@cache
def version() -> str:
    """The series, the commit where it is known, and a digest of the source files."""
    installed, digest = _PACKAGE / "kernels", hashlib.sha256()
    kernels = installed if installed.is_dir() else _PACKAGE.parent / "kernels"
    for top in (_PACKAGE, kernels):
        for folder, below, names in os.walk(top):
            below[:] = sorted(set(below) - {"kernels", "__pycache__"})
            for name in sorted(names):
                if name.endswith(_SOURCES) and not name.startswith("."):
                    digest.update(Path(folder, name).read_bytes())
    known = f"g{head[:7]}." if (head := commit()) else ""
    return f"{SERIES}+{known}s{digest.hexdigest()[:7]}"


def made() -> dict[str, str]:
    """`fastzdm` (the version), `date`, and where they are known `commit` and `slurm_job`."""
    record = {
        "fastzdm": version(),
        "commit": commit(),
        "date": f"{datetime.now(UTC):%Y-%m-%d}",
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
    }
    return {key: value for key, value in record.items() if value}


def __getattr__(name: str) -> str:
    if name != "__version__":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return version()
