import pytest

from orthanc_conformance.worklist.repertoire import fit


@pytest.mark.parametrize(
    ("name", "character_set", "sent"),
    [
        ("Müller^Jörg", "ISO_IR 100", "Müller^Jörg"),
        ("Müller^Jörg", "", "Muller^Jorg"),
        ("Dvořák^Antonín", "ISO_IR 100", "Dvorák^Antonín"),
        ("Wang^XiaoDong=王^小东", "ISO_IR 100", "Wang^XiaoDong"),
        ("王^小东", "ISO_IR 100", "?^??"),
        ("=王^小东", "ISO_IR 100", "=?^??"),
        ("王^小东", "GB18030", "王^小东"),
        ("Yamada=山田=やまだ", "\\ISO 2022 IR 87", "Yamada=山田=やまだ"),
        ("山田", "ISO_IR 13", "??"),
    ],
)
def test_a_name_is_never_emptied_and_each_change_is_reported(name, character_set, sent):
    changed = {"PatientName"} if sent != name else set()
    assert fit({"PatientName": name}, character_set) == ({"PatientName": sent}, changed)


def test_text_in_sequences_is_fitted_too():
    fitted, changed = fit({"ScheduledProtocolCodeSequence": [{"CodeMeaning": "胸 CT"}]}, "")
    assert fitted == {"ScheduledProtocolCodeSequence": [{"CodeMeaning": "? CT"}]}
    assert changed == {"CodeMeaning"}
