"""These tests show that the quick count refuses only objects that the index would refuse."""

import struct

import pytest

from orthanc_conformance.dicom import element_count, scan
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.index import ElementIndex
from tests.support.data_sets import SYNTAXES
from tools import oversized
from tools.fuzz.files import seeds
from tools.objects import code, image


def counts(data):
    """Return the final numbers of the quick count, and the numbers of the index."""
    with ElementIndex(data) as index:
        *_, last = (
            (0, 0),
            *element_count.running_counts(index.data, index.root.start, index.root.syntax),
        )
        elements = index._scanner.element_count
        return last, (index.size - index.fragments - elements, elements)


@pytest.fixture(autouse=True)
def runs_from_the_start(monkeypatch):
    monkeypatch.setattr(element_count, "_HEADERS_BEFORE_RUNS", 1)


@pytest.mark.parametrize("syntax", SYNTAXES[:2])
def test_it_counts_all_but_the_last_few(syntax):
    item = {"ConceptNameCodeSequence": [code("1", "DCM", "One")], "TextValue": "x" * 200}
    data = image({"ContentSequence": [item, {"ValueType": "TEXT"}] * 500}, transfer_syntax=syntax)
    for counted, exact in zip(*counts(data), strict=True):
        assert exact - 64 <= counted <= exact


@pytest.mark.parametrize("syntax", SYNTAXES[:2])
def test_it_counts_nothing_that_the_index_leaves_unread(syntax):
    like_items = struct.pack("<HHI", 0xFFFE, 0xE000, 0) * 8
    item = {0x00091001: ("SQ", [{"KVP": "1"}] * 3), "SelectorULValue": ("UL", [0xE000FFFE, 0] * 8)}
    attributes = {
        "ContentSequence": [item] * 300,
        "OriginalAttributesSequence": [{"KVP": "1"}] * 300,
        "PixelData": ("OW", like_items * 100),
    }
    for counted, exact in zip(*counts(image(attributes, transfer_syntax=syntax)), strict=True):
        assert exact - 64 <= counted <= exact


def test_it_is_never_above_the_index():
    for data in seeds():
        try:
            counted, exact = counts(data + bytes(4096))
        except UnreadableObject:
            continue
        assert counted[0] <= exact[0]
        assert counted[1] <= exact[1]


@pytest.mark.parametrize(
    ("make", "limit"),
    [(oversized.many_items, scan.MAX_ITEMS), (oversized.many_elements, scan.MAX_ELEMENTS)],
)
def test_an_object_well_past_a_limit_is_not_indexed(monkeypatch, make, limit):
    monkeypatch.delattr(scan.ElementScanner, "_walk")
    with pytest.raises(LimitExceeded, match=f"more than {limit:,}"):
        ElementIndex(make(limit + 2000))
