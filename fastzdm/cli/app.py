"""The `fastzdm` command: finds the subcommand, and turns bad input into exit status 2."""

import gc
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from cyclopts import App, CycloptsError, Group, Parameter

from fastzdm.cli import fitting, hosts, machine, results, scanning, starting
from fastzdm.errors import FastzdmWarning, InputError
from fastzdm.version import version
from fastzdm.writing import guarding_inputs

# As `--help` lists them.
TASKS: dict[str, tuple[Callable[..., Any], ...]] = {
    "Start": (starting.demo, starting.init, starting.convert, starting.check),
    "Find hosts": (hosts.hosts, hosts.candidates, hosts.predict),
    "Fit a population": (
        fitting.fit,
        scanning.scan,
        fitting.maximise,
        fitting.loglike,
        fitting.simulate,
    ),
    "Use a fit": (results.status, results.report, results.compare, results.merge, results.export),
    "Set up a machine": (machine.data, machine.cache, machine.profile),
}
COMMANDS = tuple(command.__name__ for commands in TASKS.values() for command in commands)


def build_app() -> App:
    app = App(
        name="fastzdm",
        help="The joint zDM + PATH likelihood for fast radio bursts.",
        version=version,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    for task, commands in TASKS.items():
        group = Group.create_ordered(task)
        for position, command in enumerate(commands):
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


def main() -> None:
    # Numba, Astropy and matplotlib leave many objects, and each full collection visits them all.
    gc.set_threshold(100_000)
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
    gc.freeze()
    sys.exit(status)
