"""Pick the subcommand, and turn what it raises into a message and an exit status."""

import argparse
import importlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence

from regimap.errors import InputError, RunError
from regimap.version import __version__

# Only the chosen command's module is imported, so that --help answers at once.
_COMMANDS = {
    "init": "write a model and a sweep to start from",
    "run": "compute sweeps, or finish them",
    "plot": "draw a store as a figure",
    "browse": "explore a catalog in a web browser",
    "info": "describe a store",
    "list": "list the stores of a catalog",
    "query": "find cells in a store or a catalog",
    "bifurcations": "follow the bifurcation curves of a store",
    "export": "write a store as a table, an archive or a page",
    "models": "list the built-in models and sweeps, or print a model's equations",
}


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="regimap",
        description="Map what a dynamical model does, everywhere in its parameter space.",
        epilog="Try: regimap run rk_polymorphism. For a model of your own: regimap init NAME",
    )
    parser.add_argument("--version", action="version", version=f"regimap {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False
        )
        if name in argv[:1]:
            module = importlib.import_module(f"regimap.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    args, unknown = parser.parse_known_args(argv)
    if unknown:  # The command's own usage lists the flags that there are.
        commands.choices[args.command].error(f"unrecognized arguments: {' '.join(unknown)}")
    return args


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 if it is done, 2 for bad input, and 1 for anything else."""
    args = _parse(sys.argv[1:] if argv is None else argv)
    args.own_process = argv is None  # and no caller goes on in it afterwards
    if isinstance(sys.stdout, io.TextIOWrapper):  # A title must not crash an ASCII terminal.
        sys.stdout.reconfigure(errors="backslashreplace")
    previous = {}
    if threading.current_thread() is threading.main_thread():
        # A batch system's SIGTERM is as good as Ctrl-C. So is a lost login, but not under nohup.
        numbers = [signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            numbers.append(signal.SIGHUP)
        previous = {n: signal.signal(n, signal.default_int_handler) for n in numbers}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _warn
            status = int(args.main(args))
        sys.stdout.flush()
        return status
    except InputError as error:
        return _fail(str(error), 2)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (RunError, OSError, MemoryError) as error:
        return _fail(str(error) or type(error).__name__, 1)
    except KeyboardInterrupt:
        advice = " The same command goes on from here." if args.command == "run" else ""
        return _fail(f"interrupted.{advice}", 1)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _warn(message: Warning | str, *where: object, **more: object) -> None:
    print(f"regimap: warning: {message}", file=sys.stderr, flush=True)


def _fail(message: str, status: int) -> int:
    print(f"regimap: {message}", file=sys.stderr)
    return status
