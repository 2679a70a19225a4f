"""This module runs set-up steps, which show progress, run once, and give advice on failure."""

import fcntl
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]


class SetupError(Exception):
    """This error means that a set-up step failed. The message ends with what to do next."""


def say(message: str) -> None:
    """Print a line of progress to standard error."""
    print(f"==> {message}", file=sys.stderr, flush=True)


def run(command: Sequence[str | Path], advice: str, *, quiet: bool = False) -> str:
    """Run a command, and raise `SetupError` with `advice` if it fails.

    The output is returned if `quiet` is true, and is shown as progress otherwise.
    """
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE if quiet else sys.__stderr__,
            text=True,
        )
    except OSError as error:
        raise SetupError(f"Cannot run {words[0]}: {error.strerror}.\n{advice}") from error
    if done.returncode:
        raise SetupError(f"This command failed: {shlex.join(words)}\n{advice}")
    return done.stdout or ""


def fingerprint(words: Iterable[str]) -> str:
    """Return a short hash of the words, regardless of their order."""
    return hashlib.sha256("\n".join(sorted(words)).encode()).hexdigest()[:8]


def cached(name: str, fill: Callable[[Path], None]) -> Path:
    """Return the cache's folder of this name. The first caller fills it while the others wait.

    The folder gets its name only when it is complete, so an interrupted run never looks finished.
    """
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache.absolute() / "orthanc-conformance" / name
    if folder.is_dir():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with folder.with_name(f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not folder.is_dir():
                partial = folder.with_name(f"{name}.partial")
                shutil.rmtree(partial, ignore_errors=True)
                partial.mkdir()
                fill(partial)
                partial.rename(folder)
    except OSError as error:
        raise SetupError(
            f"Cannot fill {folder}: {error}.\n"
            "Set XDG_CACHE_HOME to a folder that you can write to, with 3 GB free."
        ) from error
    return folder
