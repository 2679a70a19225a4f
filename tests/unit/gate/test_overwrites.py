"""These tests put the stores and callbacks of two versions of one instance in every order."""

import pytest

from tests.support.faults import IMAGE_TYPE, THERAPY
from tools.objects import image

UIDS = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2", "SOPInstanceUID": "2.25.3"}
FIRST = image(UIDS | IMAGE_TYPE | {"PixelData": ("OW", b"\1" * 128)})
OTHER_PIXELS = UIDS | {"PixelData": ("OW", b"\2" * 128)}


def rules(site, instance):
    return [finding.rule for finding in site.recorder.findings(instance)]


@pytest.mark.parametrize("faults", [{}, THERAPY])
@pytest.mark.parametrize("first_received", [0, 1])
# A capital letter is Orthanc's store of a version, and a small letter is its stored callback.
@pytest.mark.parametrize("order", ["AaBb", "ABab", "ABba"])
def test_the_last_version_has_its_findings_and_the_first_is_kept(
    make_gate, order, first_received, faults
):
    site, files = make_gate(overwrites=True), {"a": FIRST, "b": image(OTHER_PIXELS | faults)}
    incoming = {name: site.receive(files[name])[0] for name in ("ab", "ba")[first_received]}
    for step in order:
        if step.isupper():
            instance = site.archive.add(files[step.lower()])
        else:
            site.call_back(incoming[step], files[step], instance)
    assert rules(site, instance) == ["cp159-therapy-description"] * bool(faults)
    assert (site.quarantined(), site.holds.is_held("2.25.3", instance)) == ([FIRST], True)


def test_findings_that_come_too_late_for_another_nodes_version_are_corrected(make_gate):
    site = make_gate(overwrites=True, nodes=True)
    put = site.archive.put

    def put_after_the_other_node(uri, body):
        site.archive.put = put
        site.archive.add(image(OTHER_PIXELS | THERAPY))
        put(uri, body)

    site.archive.put = put_after_the_other_node
    instance = site.store(*site.receive(FIRST))
    assert (rules(site, instance), site.quarantined()) == (["cp159-therapy-description"], [FIRST])


def test_the_image_is_kept_before_the_store_and_its_hold_ends_if_no_store_follows(make_gate):
    site = make_gate(overwrites=True)
    site.send(FIRST)
    incoming, _ = site.receive(image(OTHER_PIXELS))
    assert site.quarantined() == []
    site.gate.accept(incoming)
    assert (site.quarantined(), site.holds.count()) == ([FIRST], 1)
    site.gate.abandon(incoming)
    assert site.holds.count() == 0
