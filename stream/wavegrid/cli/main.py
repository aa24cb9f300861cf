"""The entry point: registers the commands, and prints a user's error as one line."""

import atexit
import gc
import importlib
import pkgutil
import sys
from typing import Annotated

import typer

from wavegrid.cli import commands
from wavegrid.model.errors import WavegridError
from wavegrid.model.version import VERSION


def _print_version(asked: bool) -> None:
    if asked:
        print(f"wavegrid {VERSION}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """A complete freeway speed map every 5 s, from sparse and partly false vehicle reports."""


def build_app(wanted: str | None = None) -> typer.Typer:
    """Builds the application. If `wanted` names a command, only that is loaded, for speed."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    names = [module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__)]
    for name in [wanted] if wanted in names else names:
        module = name.replace("-", "_")
        loaded = importlib.import_module(f"{commands.__name__}.{module}")
        app.command(name)(getattr(loaded, module))
    return app


def main() -> None:
    # Start-up creates many long-lived objects, which the garbage collector would keep scanning.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        build_app(next(iter(sys.argv[1:]), None))(prog_name="wavegrid")
    except (WavegridError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        cause = (
            f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and named else error
        )
        sys.exit(f"wavegrid: {' '.join(str(cause).splitlines())}")
