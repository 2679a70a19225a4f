import dataclasses
import json
from pathlib import Path

import pytest

from orthanc_conformance.cli import main


@dataclasses.dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def files(self):
        """The JSON lines, by file."""
        return {line["File"]: line for line in map(json.loads, self.out.splitlines())}

    def rules(self, file):
        return [finding["Rule"] for finding in self.files[file]["Findings"]]


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main(arguments)
        except SystemExit as exit:
            status = exit.code
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture
def save(cli):
    """Writes a file in that folder, and returns its bytes."""

    def save(name, content):
        data = content.encode() if isinstance(content, str) else content
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(data)
        return data

    return save
