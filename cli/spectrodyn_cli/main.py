"""The entry point: registers the commands, and turns bad input into a message and exit code 2."""

import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Iterable

import typer

from spectrodyn import InputError, __version__

COMMANDS = (
    "demo",
    "reconstruct",
    "serve",
    "replay",
    "watch",
    "dashboard",
    "igtl",
    "export",
    "simulate",
    "inspect",
    "chains",
    "keys",
    "warm",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"spectrodyn {__version__}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    """Motion, and the equation behind it, from undersampled MRI k-space. Research software, not a medical device."""


def make_app(commands: Iterable[str] = COMMANDS) -> typer.Typer:
    """The program with these commands. Each is the function of that name, in the module of that name."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in commands:
        app.command(name)(getattr(importlib.import_module(f"spectrodyn_cli.{name}"), name))
    return app


def main() -> None:
    atexit.register(gc.freeze)  # or Python spends tenths of a second on taking numba's objects apart
    # The matrices are small: more BLAS threads only spin, and take a core from the tracker.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a target's name may not fit the terminal's encoding
    try:
        make_app([name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS)(prog_name="spectrodyn")
    except (InputError, OSError) as error:
        text = "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in str(error))
        print(f"error: {text}", file=sys.stderr)
        sys.exit(2)
