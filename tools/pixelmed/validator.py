"""This module runs PixelMed's validator from Debian sid."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from tools.runtime import debian
from tools.runtime.steps import cached, run

_LIMITS = ("xpathTotalOpLimit", "xpathExprOpLimit", "xpathExprGrpLimit")


def verdicts(reports: Sequence[Path]) -> dict[Path, str]:
    """Return the validator's output for each report. It is cached, because a report
    takes seconds.
    """
    folder = cached(f"{jar().stem}-verdicts", lambda _: None)
    files = {path: folder / hashlib.sha256(path.read_bytes()).hexdigest() for path in reports}
    if new := {path: file for path, file in files.items() if not file.exists()}:
        validate(new, "nice")
    return {path: file.read_text(encoding="utf-8") for path, file in files.items()}


def validate(verdict_files: Mapping[Path, Path], *launcher: str) -> None:
    """Validate all reports in one process, and write each output to the report's verdict file."""
    libraries = sorted(jar().parent.glob("*.jar"))
    # SLF4J allows at most one of its back ends on the class path.
    wanted = [lib for lib in libraries if lib.name == "slf4j-api.jar" or "slf4j" not in lib.name]
    # The validator needs gigabytes for a report with many faulty codes.
    command: list[str | Path] = [*launcher, "java", "-XX:+UseSerialGC", "-XX:MaxRAMPercentage=45"]
    command += [f"-Djdk.xml.{limit}=0" for limit in _LIMITS]
    command += ["-cp", os.pathsep.join(map(str, wanted)), Path(__file__).with_name("Validate.java")]
    command += [path for pair in verdict_files.items() for path in pair]
    run(command, "Install a JDK of version 17 or later, such as default-jdk-headless.")


def jar() -> Path:
    """Return the path of PixelMed's library, which is unpacked into the cache on first use."""
    tree = debian.unpack("sid", ["libpixelmed-java"])
    return next(tree.root.glob("usr/share/java/pixelmed-2*.jar"))
