"""The command `orthanc-conformance`: the plugin's engine, on files and with no Orthanc."""

import io
import os
import sys
from collections.abc import Sequence

from orthanc_conformance.cli.arguments import parser
from orthanc_conformance.cli.terminal import Misuse, Terminal

_TROUBLE = 2
# As a shell reports an end by SIGINT and by SIGPIPE.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    terminal = Terminal()
    try:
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
    except (Misuse, OSError) as error:
        terminal.complain(str(error))
        return _TROUBLE
    finally:
        terminal.end_progress()
