"""These tests run a site's own callbacks and rules together with the plugin's."""

import pytest

from orthanc_conformance.cli import orthanc_json
from tests.support.docs import code_blocks
from tests.support.faults import THERAPY, UNKNOWN_STATUS
from tests.support.orthanc import wait_until
from tests.support.senders import SENDERS, by_rest, findings, instance_id, stored_dataset
from tools import modality
from tools.objects import image
from tools.runtime.server import StartError

REGISTER = "import orthanc, orthanc_conformance\northanc_conformance.register()\n"

CALLBACKS = """
Action = orthanc.ReceivedInstanceAction

def received(data, origin):
    if b"RAISE" in data:
        raise RuntimeError("the site's fault")
    if b"LATER" in data:
        return Action.MODIFY, data.replace(b"LATER ", b"POST  ")
    return Action.KEEP_AS_IS, None

def cstore_filter(dicom):
    return 0xA701 if dicom.GetInstanceRemoteAet() == "BANNED" else 0

def http_filter(uri, **request):
    return uri != "/statistics"

def stored(dicom, id):
    orthanc.LogWarning(f"site stored {id}")

def on_change(change, level, id):
    if change == orthanc.ChangeType.ORTHANC_STARTED:
        orthanc.LogWarning("site started")

def route(output, uri, **request):
    output.AnswerBuffer("hello", "text/plain")

orthanc.RegisterReceivedInstanceCallback(received)
orthanc.RegisterIncomingCStoreInstanceFilter(cstore_filter)
orthanc.RegisterIncomingHttpRequestFilter(http_filter)
orthanc.RegisterOnStoredInstanceCallback(stored)
orthanc.RegisterOnChangeCallback(on_change)
orthanc.RegisterRestCallback("/site", route)
"""


def test_an_existing_script_works_unchanged_after_register(start_orthanc):
    orthanc = start_orthanc({"Coerce": ["all"], "Reject": ["all"]}, script=REGISTER + CALLBACKS)
    wait_until(lambda: "site started" in orthanc.log)
    assert orthanc.get("/site").text == "hello"
    assert orthanc.get("/statistics").status_code == 403
    assert modality.store(orthanc.dicom_port, [image()], "BANNED") == [0xA701]

    repaired = image({"InterventionSequence": [{"InterventionStatus": "LATER"}]})
    raising = image(THERAPY | {"StudyID": "RAISE"})
    files = [repaired, raising, image(UNKNOWN_STATUS)]
    assert modality.store(orthanc.dicom_port, files) == [0, 0, 0xA900]
    assert stored_dataset(orthanc, repaired).InterventionSequence[0].InterventionStatus == "POST"
    assert findings(orthanc, raising) == {"cp159-therapy-description": True}
    assert f"site stored {instance_id(orthanc, repaired)}" in orthanc.log
    assert "the site's fault" in orthanc.log
    assert not by_rest(orthanc, image(UNKNOWN_STATUS))


@pytest.mark.parametrize(
    ("script", "advice"),
    [
        ("import orthanc\n" + CALLBACKS + REGISTER, "at the top of the script"),
        (REGISTER * 2, "only once"),
        (REGISTER + "orthanc.RegisterWorklistCallback(print)", "Worklist.Enable to false"),
    ],
    ids=["too late", "twice", "worklist"],
)
def test_a_slot_that_cannot_be_shared_stops_orthanc_with_advice(start_orthanc, script, advice):
    orthanc = start_orthanc({"Worklist": {"Enable": True}}, script=script, started=False)
    # Not `failed_start`: Orthanc exits by a signal when any script raises after registering.
    with pytest.raises(StartError):
        orthanc.start()
    assert advice in orthanc.log


def test_the_documented_site_rule(start_orthanc):
    script = code_blocks("guides/writing-rules.md", "python")[0]
    section = orthanc_json.parse(code_blocks("guides/writing-rules.md", "json")[0].encode())[
        "Conformance"
    ]
    orthanc = start_orthanc(section, script=script)
    lower_case, missing = image({"BodyPartExamined": "Head"}), image({"BodyPartExamined": None})
    assert modality.store(orthanc.dicom_port, [lower_case, missing]) == [0, 0xA900]
    assert stored_dataset(orthanc, lower_case).BodyPartExamined == "HEAD"
    assert orthanc.metric("repairs_total", rule="site-body-part") == 1


def test_a_site_rule_sees_every_slice(start_orthanc):
    script = (
        "import itertools\n"
        "from orthanc_conformance import Fault, register, rule\n"
        "seen = itertools.count(1)\n"
        "@rule('site-sample', 'error')\n"
        "def sample(instance):\n"
        "    if next(seen) == 5:\n"
        "        yield Fault(instance.root, None, 'It is the fifth.')\n"
        "register(rules=[sample])"
    )
    orthanc = start_orthanc({"Reject": ["site"]}, script=script)
    statuses = modality.store(orthanc.dicom_port, [image() for _ in range(6)])
    assert statuses == [0, 0, 0, 0, 0xA900, 0]


@pytest.mark.parametrize(
    ("script", "component"),
    [
        (
            "from orthanc_conformance import register, rule\n"
            "@rule('site-broken', 'error')\n"
            "def broken(instance):\n"
            "    raise ValueError(instance.root.text('PatientName'))\n"
            "register(rules=[broken])",
            "rule",
        ),
        (
            REGISTER + "import orthanc_conformance.engine.inspection_cache as p\np.inspect = None",
            "gate",
        ),
    ],
    ids=["a rule", "the engine"],
)
def test_when_code_raises_the_image_is_stored_as_it_came(start_orthanc, script, component):
    orthanc = start_orthanc({"Coerce": ["all"], "Reject": ["all"]}, script=script)
    for send in SENDERS:
        file = image(UNKNOWN_STATUS | {"TherapyDescription": "STENT"})
        assert send(orthanc, file)
        assert stored_dataset(orthanc, file).TherapyDescription == "STENT"
    assert orthanc.metric("internal_errors_total", component=component) == len(SENDERS)
    assert "is stored" in orthanc.log
    assert "Phantom" not in orthanc.log
