"""The `cycler` command: loads the commands and turns errors into messages and exit statuses."""

import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from cellbench.errors import InstrumentError, SetupError
from cellcycler.cli import commands
from cellcycler.cli.registry import app
from cellcycler.spec.errors import InputError


def _print_version(wanted: bool) -> None:
    if wanted:
        from cellcycler.spec.version import version

        print(f"cellcycler {version()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe cannot take every character of a cell's name
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")
    try:
        app(args=arguments, prog_name="cycler")
    except (InputError, SetupError) as error:
        _leave(str(error), 2)
    except InstrumentError as error:
        _leave(str(error), 3)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
    except OSError as error:
        _leave(f"{error.filename or 'cycler'}: {error.strerror or error}. Check the path, rights and free space.", 2)


def _leave(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    sys.exit(status)
