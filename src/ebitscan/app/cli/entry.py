"""Parse the command line, and turn errors into messages and exit codes."""

import argparse
import io
import logging
import os
import pkgutil
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from ... import __version__
from ...core.errors import EbitscanError, InputError
from . import commands

# Importing Bluesky or reading a long run takes seconds, and silence looks like a hang.
_SILENT_SECONDS = 0.75


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ebitscan",
        description="Certify how much entanglement a photon-pair source has.",
        epilog="Exit codes: 0 done, 1 failed, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    choices = parser.add_subparsers(title="commands", metavar="COMMAND")
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        text = module.__doc__ or ""
        command = choices.add_parser(
            found.name, help=text.splitlines()[0], description=text, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute, activity=module.ACTIVITY)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    # Remarks and labels are the user's text, which a console may have no letters for.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = build_parser()
    args = parser.parse_args(argv)
    if "execute" not in args:
        parser.print_help()
        return 0
    messages = logging.StreamHandler(sys.stderr)
    messages.setFormatter(logging.Formatter("ebitscan: %(message)s"))
    logger = logging.getLogger("ebitscan")
    logger.addHandler(messages)
    notice = threading.Timer(_SILENT_SECONDS, _announce, [args.activity])
    try:
        if argv is None:  # This is the program, and not a call from Python.
            notice.start()
        return int(args.execute(args))
    except EbitscanError as error:
        print(f"ebitscan: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        # The reader has gone, as with ``| head``; the flush at exit must not complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        print("ebitscan: interrupted", file=sys.stderr)
        return 1
    finally:
        notice.cancel()
        logger.removeHandler(messages)


def _announce(activity: str) -> None:
    with suppress(OSError, AttributeError):  # There may be no terminal.
        sys.stderr.write(f"{activity} ...\n")
