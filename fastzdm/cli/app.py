"""The `fastzdm` command: finds the subcommand, and turns bad input into exit status 2."""

import importlib
import logging
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from cyclopts import App, CycloptsError, Group, Parameter

from fastzdm.errors import FastzdmWarning, InputError
from fastzdm.version import version
from fastzdm.writing import guarding_inputs

# As `--help` lists them. Each is the function of that name in the module of that name.
TASKS = {
    "Start": ("demo", "init", "convert", "check"),
    "Find hosts": ("hosts", "candidates", "predict"),
    "Fit a population": ("fit", "scan", "maximise", "loglike", "simulate"),
    "Use a fit": ("report", "compare", "merge", "export"),
    "Set up a machine": ("data", "cache", "profile"),
}
COMMANDS = tuple(name for names in TASKS.values() for name in names)


def build_app() -> App:
    app = App(
        name="fastzdm",
        help="The joint zDM + PATH likelihood for fast radio bursts.",
        version=version,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    for task, names in TASKS.items():
        group = Group.create_ordered(task)
        for position, name in enumerate(names):
            command = getattr(importlib.import_module(f"fastzdm.cli.commands.{name}"), name)
            app.command(command, group=group, sort_key=position)
    app["--help"].group = app["--version"].group = Group.create_ordered("About")
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status."""
    with warnings.catch_warnings(), guarding_inputs():
        warnings.simplefilter("default", FastzdmWarning)
        warnings.showwarning = _show_warning
        try:
            return build_app()(arguments, exit_on_error=False) or 0
        except CycloptsError:
            return 2
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2


class _CompilingNote(logging.Handler):
    """Says once why the command seems to hang."""

    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)
        print("Compiling for this kind of run: up to a minute, and only once.", file=sys.stderr)


def main() -> None:
    if sys.stderr.isatty():
        kernels = logging.getLogger("fastzdm.kernels")
        kernels.setLevel(logging.INFO)
        kernels.addHandler(_CompilingNote())
    try:
        status = run()
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
        status = 130
    except OSError as error:  # Such as a full disk behind standard output.
        print(f"error: {error}", file=sys.stderr)
        with suppress(OSError):
            sys.stdout.close()
        status = 2
    sys.exit(status)
