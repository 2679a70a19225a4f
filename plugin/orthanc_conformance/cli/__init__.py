"""This package is the command `orthanc-conformance`, which checks files without Orthanc."""

import contextlib
import gc
import io
import os
import sys
from collections.abc import Iterator, Sequence

from orthanc_conformance.cli.arguments import parser
from orthanc_conformance.cli.terminal import Terminal, UsageError

_FAILED = 2
# A shell reports these statuses for a process that SIGINT or SIGPIPE has ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that `argv` or the process's arguments name, and return the exit status."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    terminal = Terminal()
    try:
        with _few_collections(exiting=argv is None):
            from orthanc_conformance.cli.commands import COMMANDS

            return COMMANDS[arguments.command](arguments, terminal)
    except KeyboardInterrupt:
        terminal.end_progress()
        terminal.complain("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again when it exits, and would print that failure.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (UsageError, OSError) as error:
        terminal.complain(str(error))
        return _FAILED
    finally:
        terminal.end_progress()


@contextlib.contextmanager
def _few_collections(*, exiting: bool) -> Iterator[None]:
    """Run the garbage collector less often inside the block.

    Modules, tables and cached results live until the command ends, so a collection would free
    little.
    """
    usual = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        if exiting:
            gc.freeze()  # Otherwise Python would free the objects one by one when it exits.
        gc.set_threshold(*usual)
