"""These tests run the examples in the manual's pages on the command line and character sets."""

import re
import shlex

import pytest

from tests.support.text import labelled
from tools.objects import image
from tools.runtime.steps import CHECKOUT

COMMAND_LINE = (CHECKOUT / "docs/reference/command-line.md").read_text()
CHARACTER_SETS = (CHECKOUT / "docs/guides/character-sets.md").read_text()


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)
    assert found
    return found


@pytest.fixture(autouse=True)
def _images(save):
    ultrasound = {"StationName": "US_WARD3", "ManufacturerModelName": "Echo 5"}
    save("images/ct/1", image())
    save("images/ct/2", image({"TherapyDescription": "STENT"}))
    save("images/us/1", image({**ultrasound, "PatientName": "Иванов".encode("cp1251")}))
    save("orthanc.json", blocks(CHARACTER_SETS, "json")[0])


@pytest.mark.parametrize("transcript", blocks(COMMAND_LINE, "text"), ids=["check"])
def test_the_output_is_as_shown(cli, transcript):
    command, _, output = transcript.partition("\n")
    assert cli(*shlex.split(command)[2:]).out == output


def test_the_first_commands_run(cli):
    commands = blocks(COMMAND_LINE, "sh")[0].splitlines()
    assert [cli(*shlex.split(line)[1:]).status for line in commands] == [1, 0, 1, 1, 0, 0]


def test_the_override_converts_the_name(cli):
    assert '-> "Иванов"' in cli(*shlex.split(blocks(CHARACTER_SETS, "sh")[0])[1:]).out


def test_labels_become_what_the_table_says(cli, save):
    rows = re.findall(r"^\| `([^`]+)` \| `([^`]+)` \|$", CHARACTER_SETS, re.MULTILINE)
    assert len(rows) == 5
    for label, right in rows:
        save("a", labelled(label))
        assert f'"{label}" -> "{right}"' in cli("fix", "a", "--dry-run").out
