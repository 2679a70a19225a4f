"""TCP ports of this machine."""

import random
import socket
from collections import deque
from pathlib import Path

# Below the kernel's range for outgoing connections, so that no client takes one meanwhile.
_PORTS = range(20000, 32000)
LISTEN = "0A"

_claims: deque[socket.socket] = deque()
_random = random.SystemRandom()  # Seeded tests in two processes must not draw alike.


def free_port() -> int:
    """A port that is unused, and that no other process calling this was given lately."""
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
    """Asks the kernel, since a trial connection would show in the server's log and metrics."""
    tables = Path("/proc/net").glob("tcp*")
    rows = [line.split() for table in tables for line in table.read_text().splitlines()[1:]]
    return any(row[1].endswith(f":{port:04X}") and row[3] == LISTEN for row in rows)
