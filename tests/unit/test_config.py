import dataclasses
import re
import typing

import pytest

from orthanc_conformance import schema
from orthanc_conformance.cli import orthanc_json
from orthanc_conformance.config import Config, read_config
from orthanc_conformance.schema import InvalidField
from tests.support.docs import PAGES

RIS = {"Host": "127.0.0.1", "Port": 2576}


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"Corece": []}, 'Conformance: unknown key "Corece". Did you mean "Coerce"?'),
        ({"HL7": {}}, 'unknown key "HL7". Did you mean "Hl7"?'),
        ({"Reject": ["cp522"]}, 'Reject[0]: unknown rule "cp522". Did you mean "cp252"?'),
        ({"Ignore": ["CP159"]}, 'Did you mean "cp159"?'),
        ({"Coerce": "all"}, "Conformance.Coerce: expected a list, not text"),
        ({"Enable": "yes"}, "Conformance.Enable: expected true or false, not text"),
        ({"Commitment": {"Duplicates": "FailReference"}}, 'Did you mean "FailReferences"?'),
        ({"Hl7": {"Port": 70000}}, "Conformance.Hl7.Port: must be at most 65535"),
        ({"Hl7": {"MaxMessageBytes": 10**9}}, "must be at most 67108864, not 1000000000"),
        ({"Worklist": {"CompleteOnStableStudy": "CT"}}, "true or false, or a list, not text"),
        ({"Hl7": {"Constants": {"InstitutionName": "S\ufffdd"}}}, "Hl7.Constants: has text that"),
        ({"Hl7": {"Values": {"PID-8": {"m\ufffdnnlich": "M"}}}}, "Hl7.Values: has text that"),
        ({"Access": {"HotLab": ["j\ufffdrg"]}}, "Access: has text that is not UTF-8"),
        ({"Access": {"HotLab": ["bob", "alice "]}}, "Access.HotLab[1]: has a space"),
        ({"Access": {"HotLab": ["id: 7"]}}, "Access.HotLab[0]: has a space"),
        ({"Access": {"HotLab": ["id:"]}}, "Access.HotLab[0]: is empty"),
        ({"Access": {"Journal": ["*"]}}, "Access.Journal[0]: takes no wildcard"),
        ({"Worklist": {"CompleteOnStableStudy": ["CT*"]}}, "Study[0]: expected one AE title"),
        ({"Worklist": {"CompleteOnStableStudy": ["CT1, CT2"]}}, "Study[0]: expected one AE title"),
        ({"Hl7": {"Status": RIS | {"Statuses": []}}}, "Hl7.Status.Statuses: is empty"),
        ({"Hl7": {"Status": RIS | {"ReceivingFacility": "S\ufffdd"}}}, "Status: has text that"),
        ({"Mpps": {"Port": 1.5}}, "expected a whole number"),
        ({"Overrides": [{"Reject": []}]}, "Conformance.Overrides[0].Match: is required"),
        ({"Overrides": [{"Match": {}}]}, "Overrides[0].Match: is empty"),
        ({"Overrides": [{"Match": {"Aet": "X"}}]}, 'Overrides[0].Match: unknown key "Aet"'),
        (
            {"Overrides": [{"Match": {"Modality": "CT"}, "Reject": ["all", "eror"]}]},
            'Conformance.Overrides[0].Reject[1]: unknown rule "eror". Did you mean "errors"?',
        ),
        (
            {"Overrides": [{"Match": {"CallingAet": "CT"}, "Coerce": []}]},
            "Overrides[0].Coerce: cannot go with CallingAet, because Orthanc tells",
        ),
        ({"AssumeEncoding": "klingon"}, "Conformance.AssumeEncoding: "),
        ({"Database": "mysql://a:secret@b/c"}, "Conformance.Database: expected postgresql://"),
        ({"Database": "postgresql://a:secret@b/c?sslmode=on"}, 'unknown sslmode "on"'),
        ({"Database": "postgresql://a:secret@b/c?sslrootcert=ca.pem"}, "needs sslmode=verify-full"),
        ([], "Conformance: expected an object, not a list"),
    ],
)
def test_a_mistake_is_named(section, message):
    with pytest.raises(InvalidField, match=re.escape(message)) as error:
        read_config({"Conformance": section})
    assert "secret" not in str(error.value)


@pytest.mark.parametrize("name", ["conformance", "Conformence", "CONFORMANCE"])
def test_a_misspelt_section_is_not_taken_for_an_empty_one(name):
    with pytest.raises(InvalidField, match='Did you mean "Conformance"'):
        read_config({name: {"Reject": ["all"]}})


def test_no_section_is_an_empty_one():
    assert read_config({"ConcurrentJobs": 2})[0] == Config()


def test_a_number_may_come_as_text_from_the_environment():
    assert read_config({"Conformance": {"Hl7": {"Port": "2576"}}})[0].hl7.port == 2576


def keys_of(kind):
    for inner in typing.get_args(kind):
        yield from keys_of(inner)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        for key, (_, hint) in schema._fields(kind).items():
            yield key
            yield from keys_of(hint)


def test_every_key_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    assert {key for key in keys_of(Config) if not re.search(rf'[`".]{key}[`".]', manual)} == set()


def test_every_configuration_in_the_docs_is_valid():
    blocks = [
        block
        for page in PAGES
        for block in re.findall(r"```jsonc?\n(.*?)```", page.read_text(), re.DOTALL)
        if '"Conformance"' in block and "site-" not in block
    ]
    assert len(blocks) > 5
    for block in blocks:
        whole = block if block.lstrip().startswith("{") else f"{{{block}}}"
        read_config(orthanc_json.parse(whole.encode()))
