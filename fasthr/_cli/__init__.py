"""The `fasthr` command. Nothing here loads NumPy or Numba until a job runs, so that `--help` is instant."""

import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from fasthr._cli import parser
from fasthr._cli.messages import REFUSALS, UsageError, describe, say

_CLOSED_PIPE = 141  # what a shell reports for SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        return _CLOSED_PIPE
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except REFUSALS as error:
        if os.environ.get("FASTHR_TRACEBACK"):
            raise
        say(f"error: {describe(error)}")
        return 2 if isinstance(error, UsageError) else 1
    finally:
        _drop_unwritable_output()


def _run(argv: Sequence[str]) -> int:
    try:
        arguments = parser.parse(argv)
    except SystemExit as finished:  # --help and --version
        return int(finished.code or 0)
    return int(import_module(f"fasthr._cli.{arguments.command}").run(arguments))


def _drop_unwritable_output() -> None:
    """Python flushes standard output again as it exits, and would complain of a closed pipe or full disk."""
    try:
        sys.stdout.flush()
    except OSError:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
