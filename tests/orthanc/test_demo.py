"""This test runs the demo, and checks what each scene prints."""

import re

import pytest

from tools.demo.__main__ import main


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_demo_tells_what_the_readme_promises(capsys):
    main()
    scenes = [" ".join(text.split()) for text in re.split(r"\n\d+\. ", capsys.readouterr().out)[1:]]
    promised = [
        r"0x0000 stored as it was sent findings none",
        r"same pixel data.* repaired cp159-therapy-description",
        r'CodeMeaning: "1" -> "no units"',
        r"0xA900 not stored .* bytes from DEMO error cp252",
        r"image 1 committed image 2 failed with 0x0110 .* image 4 failed with 0x0112",
        r"MSA\|AA.* added to 1 step",
        r"Zoë.*Fluorodeoxyglucose.*Total Dose: 351000000 Bq",
        r"STARTED .* as IN PROGRESS.*42\|\|IP .* 351 MBq findings none .* "
        r"3510 MBq warning cp326-dose-mismatch",
        r"as COMPLETED.*42\|\|CM worklist 0 steps left commitment 2 of 2 committed",
        r"new fault CT2, software VA10 -> VB20: Pixel Spacing",
        r"1 DoseMismatches 1 Quarantine 1 NewFaults",
    ]
    for scene, pattern in zip(scenes, promised, strict=True):
        assert re.search(pattern, scene), scene
