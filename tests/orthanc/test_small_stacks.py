"""Python 3.14 does not free objects on Orthanc's HTTP threads unless it is made to."""

from tests.support.worklist import item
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

    def blocks_after(uploads):
        for _ in range(uploads):
            image = objects.image({"TherapyDescription": "STENT"})
            orthanc.post("/instances", data=image).raise_for_status()
        return int(orthanc.get("/blocks").text)

    warm = blocks_after(10)
    assert blocks_after(50) - warm < 50 * 50


def test_orthanc_stops_cleanly_after_one_order(start_orthanc):
    orthanc = start_orthanc({"Worklist": {"Enable": True}})
    orthanc.post("/conformance/worklist", json={"Tags": item()}).raise_for_status()
    assert orthanc.stop() == 0
