"""This module finds free TCP ports on this machine, and tells which ports are in use."""

import random
import socket
from collections import deque
from pathlib import Path

# These ports are below the kernel's range for outgoing connections, so no client takes one.
_PORTS = range(20000, 32000)
LISTEN = "0A"

_claims: deque[socket.socket] = deque()
_random = random.SystemRandom()  # Seeded tests in two processes must not pick the same ports.


def free_port() -> int:
    """Return an unused port that this function has not recently given to any process."""
    for port in _random.sample(_PORTS, 500):
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0orthanc-conformance-port-{port}")
            with socket.socket() as probe:
                probe.bind(("", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > 100:
            _claims.popleft().close()
        return port
    raise OSError(f"No free port from {_PORTS.start} to {_PORTS.stop}")


def is_listening(port: int) -> bool:
    """Return whether a process listens on the port.

    This asks the kernel, because a trial connection would show in the server's log and metrics.
    """
    tables = Path("/proc/net").glob("tcp*")
    rows = [line.split() for table in tables for line in table.read_text().splitlines()[1:]]
    return any(row[1].endswith(f":{port:04X}") and row[3] == LISTEN for row in rows)
