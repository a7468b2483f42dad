"""The `stream-proc` command. Each subcommand imports what it needs when it runs, so that stages start fast."""

import os
import sys
from importlib import import_module
from keyword import iskeyword

import typer

from stream_proc.errors import InputError

# Each command is the function of that name in the module given.
_COMMANDS = {
    "demo": "demo",
    "run": "service",
    "stage": "service",
    "process": "process",
    "listen": "listen",
    "view": "view",
    "export": "export",
    "import": "importing",
    "inspect": "inspect",
    "plan": "plan",
    "health": "service",
    "keys": "service",
}


def run_app(app: typer.Typer) -> None:
    """Run a command line. What the user can put right becomes one line and exit status 1."""
    try:
        app()
    except InputError as error:
        sys.exit(f"error: {error}")
    except MemoryError:
        sys.exit("error: out of memory; use a smaller file, or allow the process more")
    except OSError as error:
        sys.exit(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")


def main() -> None:
    # The stages are the parallelism. A pool of BLAS threads in each would only cost start-up time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    asked = sys.argv[1] if len(sys.argv) > 1 else ""
    for name in [asked] if asked in _COMMANDS else _COMMANDS:
        module = import_module(f"{__name__}.{_COMMANDS[name]}")
        app.command(name)(getattr(module, f"{name}_" if iskeyword(name) else name))
    run_app(app)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("stream-proc"))
        raise typer.Exit


def _root(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Print the version."),
) -> None:
    """Real-time ground mapping and moving-target detection for airborne scanning radar."""
