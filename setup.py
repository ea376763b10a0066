"""Finds the packages, and records the commit. All else about the build is in pyproject.toml."""

import runpy
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py
from setuptools.command.sdist import sdist

VERSION = runpy.run_path("fastzdm/version.py")


def record_commit(tree: str) -> None:
    path = Path(tree, "fastzdm", VERSION["COMMIT_FILE"])
    # An sdist's files are hard links to the checkout's.
    path.unlink(missing_ok=True)
    path.write_text(f"{VERSION['commit']() or ''}\n", encoding="utf-8")


class Build(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            record_commit(self.build_lib)


class Sdist(sdist):
    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, files)
        record_commit(base_dir)


# The kernels lie in a folder of their own. The link fastzdm/kernels is for mypy and import-linter,
# and a checkout or an sdist may lack it.
facade = find_packages(include=["fastzdm", "fastzdm.*"], exclude=["fastzdm.kernels*"])
kernels = [f"fastzdm.{name}" for name in find_packages(include=["kernels", "kernels.*"])]
setup(
    packages=facade + kernels,
    package_dir={"fastzdm": "fastzdm", "fastzdm.kernels": "kernels"},
    cmdclass={"build_py": Build, "sdist": Sdist},
)
