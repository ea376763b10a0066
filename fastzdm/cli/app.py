"""The `fastzdm` command: finds the subcommand, and turns bad input into exit status 2."""

import gc
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from cyclopts import App, CycloptsError, Group, Parameter

from fastzdm.cli import fitting, hosts, machine, results, scanning, starting, terms
from fastzdm.cli.printing import outlasting_its_reader, print_json, showing_warnings, tell
from fastzdm.errors import InputError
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
        default_parameter=Parameter(negative=(), show_default=False),
        result_action="return_value",
    )
    for task, commands in TASKS.items():
        group = Group.create_ordered(task)
        for position, command in enumerate(commands):
            app.command(command, group=group, sort_key=position)
    app["--help"].group = app["--version"].group = Group.create_ordered("About")
    return app


def flags_of(app: App, command: str) -> set[str]:
    arguments = app[command].assemble_argument_collection(default_parameter=app.default_parameter)
    return {name for one in arguments for name in one.names if name.startswith("--")}


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status."""
    words, app = list(sys.argv[1:] if arguments is None else arguments), build_app()
    with guarding_inputs() as inputs, showing_warnings(terms.restated):
        terms.begin(lambda: flags_of(app, words[0]), inputs)
        try:
            return app(words, exit_on_error=False) or 0
        except CycloptsError as error:  # It has been shown.
            _print_error_as_json(str(error), words)
        except InputError as error:
            _fail(terms.restated_error(error), words)
    return 2


def _fail(message: str, words: Sequence[str]) -> None:
    tell(f"error: {message}")
    _print_error_as_json(message, words)


def _print_error_as_json(message: str, words: Sequence[str]) -> None:
    """Every rank of a job meets a bad flag, and one of them says so."""
    if "--json" in words:
        from fastzdm.io.archives.replies import is_first_rank

        if is_first_rank():
            print_json({"error": message})


def main() -> None:
    # Numba, Astropy and matplotlib leave many objects, and each full collection visits them all.
    gc.set_threshold(100_000)
    sys.stdout, sys.stderr = (s and outlasting_its_reader(s) for s in (sys.stdout, sys.stderr))
    try:
        status = run()
    except KeyboardInterrupt:
        _fail("interrupted", sys.argv)
        status = 130
    except OSError as error:  # Such as a full disk behind standard output.
        with suppress(OSError):
            _fail(str(error), sys.argv)
        with suppress(OSError):
            sys.stdout.close()
        status = 2
    gc.freeze()
    sys.exit(status)
