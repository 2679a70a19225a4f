"""Set-up steps that show progress, run once, and say what to do when they fail."""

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
    """A step failed. The message ends with what to do next."""


def say(message: str) -> None:
    print(f"==> {message}", file=sys.stderr, flush=True)


def run(command: Sequence[str | Path], advice: str, *, quiet: bool = False) -> str:
    """Run a command. Its output is returned if `quiet`, and shown as progress otherwise."""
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
    return hashlib.sha256("\n".join(sorted(words)).encode()).hexdigest()[:8]


def cached(name: str, fill: Callable[[Path], None]) -> Path:
    """The cache's folder of this name, filled by the first caller while the others wait.

    It gets its name only once it is complete, so an interrupted run is never taken for done.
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
