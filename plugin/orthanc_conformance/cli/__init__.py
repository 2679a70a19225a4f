"""The command `orthanc-conformance`: the plugin's engine, on files and with no Orthanc."""

import contextlib
import gc
import io
import os
import sys
from collections.abc import Iterator, Sequence

from orthanc_conformance.cli.arguments import parser
from orthanc_conformance.cli.terminal import Terminal, UsageError

_TROUBLE = 2
# As a shell reports an end by SIGINT and by SIGPIPE.
_INTERRUPTED, _PIPE_CLOSED = 130, 141
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


def main(argv: Sequence[str] | None = None) -> int:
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
        # Python flushes once more on its way out, and would print that failure.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except (UsageError, OSError) as error:
        terminal.complain(str(error))
        return _TROUBLE
    finally:
        terminal.end_progress()


@contextlib.contextmanager
def _few_collections(*, exiting: bool) -> Iterator[None]:
    """Imports, tables and verdicts stay to the end, so looking for garbage in them is in vain."""
    usual = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        if exiting:
            gc.freeze()  # Or Python would free them one by one on its way out.
        gc.set_threshold(*usual)
