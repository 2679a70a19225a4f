"""These tests run Python 3.14 on Orthanc's small HTTP stacks. Run them on the newest Orthanc."""

import re
import sys

from tests.support.senders import by_rest, by_stow
from tests.support.worklist import FDG, item
from tools import objects

COUNTING = """
import gc, sys, orthanc, orthanc_conformance
orthanc_conformance.register()

def count(output, uri, **request):
    gc.collect()
    output.AnswerBuffer(str(sys.getallocatedblocks()), "text/plain")

orthanc.RegisterRestCallback("/blocks", count)
"""


def test_uploads_leave_no_objects_behind(start_orthanc):
    orthanc = start_orthanc({"Coerce": ["all"]}, script=COUNTING)
    series = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2"}  # Series are remembered.

    def blocks_after(uploads):
        for _ in range(uploads):
            image = objects.image({"TherapyDescription": "STENT"} | series)
            orthanc.post("/instances", data=image).raise_for_status()
        return int(orthanc.get("/blocks").text)

    warm = blocks_after(10)
    assert blocks_after(50) - warm < 50 * 50


CATCHING = """
import json, sys, orthanc, orthanc_conformance
orthanc_conformance.register()

def received(data, origin):
    # Only 3.14 can tell that the stack runs out, and it must go on doing so.
    for text in "[", "[" * 100_000 * (sys.version_info >= (3, 14)):
        try:
            json.loads(text)
        except (ValueError, RecursionError):
            orthanc.LogWarning("Caught it")
    return orthanc.ReceivedInstanceAction.KEEP_AS_IS, None

orthanc.RegisterReceivedInstanceCallback(received)
"""


def test_an_except_clause_with_several_types_works_in_an_upload(start_orthanc):
    orthanc = start_orthanc(script=CATCHING)
    assert by_rest(orthanc, objects.image())
    assert by_stow(orthanc, objects.image())
    assert orthanc.log.count("Caught it") == 4


def test_orthanc_stops_cleanly_after_one_order(start_orthanc):
    orthanc = start_orthanc({"Worklist": {"Enable": True}})
    orthanc.post("/conformance/worklist", json={"Tags": item()}).raise_for_status()
    assert orthanc.stop() == 0


def test_no_module_has_to_be_compiled_on_an_http_thread(start_orthanc, postgres):
    """The compiler runs out of stack there, and bytecode is often another Python's."""
    script = """
import sys, threading, orthanc, orthanc_conformance

class Watch:
    def find_spec(self, name, *_):
        if threading.current_thread().name.startswith("Dummy"):
            orthanc.LogWarning(f"Imported on a thread of Orthanc's: {name}")

sys.meta_path.insert(0, Watch())
orthanc_conformance.register()
"""
    section = {"Database": postgres.new_database(), "Worklist": {"Enable": True}, "Coerce": ["all"]}
    orthanc = start_orthanc(section, script=script)
    order = {"Tags": item(), "Radiopharmaceutical": FDG}
    orthanc.post("/conformance/worklist", json=order).raise_for_status()
    orthanc.post("/instances", objects.image({"TherapyDescription": "STENT"})).raise_for_status()
    for route in ("worklist", "status", "metrics", "devices", "app/"):
        orthanc.get(f"/conformance/{route}").raise_for_status()
    imported = re.findall(r"thread of Orthanc's: (\w+)(\S*)", orthanc.log)
    # The standard library comes with its bytecode.
    assert ["".join(name) for name in imported if name[0] not in sys.stdlib_module_names] == []
