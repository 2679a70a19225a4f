import struct

import pytest
from pydicom import uid

from orthanc_conformance.dicom.index import ElementIndex
from tests.support.verdicts import findings, inspected
from tests.support.written import compressed, item, jpeg, jpeg_2000, with_value
from tools.objects import image

COLOR = {"SamplesPerPixel": 3, "PlanarConfiguration": 0}
BYTES = {"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7}
TWO = {"NumberOfFrames": 2}
SUBSAMPLED = (0x21, 0x11, 0x11)
FRAME = jpeg()


def found(data):
    return [(f.rule.removeprefix("pixel-"), f.attribute) for f in findings(data, "pixel")]


def pixels(length):
    return {"PixelData": ("OB", bytes(length))}


def color(name):
    return COLOR | {"PhotometricInterpretation": name}


def offsets(*numbers, form="I"):
    return struct.pack(f"<{len(numbers)}{form}", *numbers)


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        (pixels(126), ("too-short", "PixelData")),
        (TWO, ("too-short", "PixelData")),
        (pixels(130), ("count", "PixelData")),
        (BYTES | {"Rows": 3, "Columns": 3} | pixels(10), None),
        ({"BitsAllocated": 1, "BitsStored": 1, "HighBit": 0} | TWO | pixels(16), None),
        (BYTES | color("YBR_FULL_422") | pixels(128), None),
        (BYTES | color("RGB") | pixels(128), ("too-short", "PixelData")),
        ({"Rows": None}, None),
        ({"Rows": 0}, ("description", "Rows")),
        ({"BitsStored": 17, "HighBit": 16}, ("description", "BitsStored")),
        ({"BitsAllocated": 12}, ("description", "BitsAllocated")),
        ({"PhotometricInterpretation": "RGB"}, ("description", "SamplesPerPixel")),
        (BYTES | color("YBR_RCT") | pixels(192), ("description", "PhotometricInterpretation")),
        ({"RescaleSlope": "0"}, ("description", "RescaleSlope")),
        ({"PixelSpacing": ["0", "0"]}, ("geometry", "PixelSpacing")),
        ({"PixelSpacing": ["0", "1"], "Rows": 1, "Columns": 64}, None),
        ({"ImageOrientationPatient": ["0"] * 6}, ("geometry", "ImageOrientationPatient")),
        ({"ImageOrientationPatient": ["1e999"] * 6}, ("geometry", "ImageOrientationPatient")),
    ],
    ids=str,
)
def test_native_pixel_data_against_its_description(attributes, expected):
    assert found(image(attributes)) == ([expected] if expected else [])


def test_an_icon_has_its_own_description_and_need_not_be_compressed():
    icon = BYTES | {"Rows": 2, "Columns": 2, "SamplesPerPixel": 1}
    assert found(compressed([FRAME], {"IconImageSequence": [icon | pixels(4)]})) == []
    (finding,) = findings(compressed([FRAME], {"IconImageSequence": [icon | pixels(2)]}), "pixel")
    assert (finding.rule, finding.path) == ("pixel-too-short", "IconImageSequence[0].PixelData")


@pytest.mark.parametrize(
    ("fragments", "attributes", "table", "valid"),
    [
        ([FRAME, FRAME], TWO, b"", True),
        ([FRAME, FRAME], TWO, offsets(0, len(FRAME) + 8), True),
        ([FRAME, b"ab", FRAME], TWO, offsets(0, len(FRAME) + 18), True),
        ([FRAME], {"ExtendedOffsetTable": offsets(0, form="Q")}, b"", True),
        ([], {}, b"", False),
        ([FRAME], TWO, b"", False),
        ([FRAME, b"ab", b"cd"], TWO, b"", False),
        ([FRAME, FRAME], {}, b"", False),
        ([FRAME, FRAME], TWO, offsets(0), False),
        ([FRAME, FRAME], TWO, offsets(0, len(FRAME)), False),
        ([FRAME, FRAME], TWO, offsets(0, 0), False),
        ([FRAME], {"ExtendedOffsetTable": offsets(8, form="Q")}, b"", False),
        ([FRAME], {"ExtendedOffsetTable": offsets(0, form="Q")}, offsets(0), False),
    ],
)
def test_fragments_against_frames_and_offsets(fragments, attributes, table, valid):
    data = compressed(fragments, attributes, table=table)
    assert found(data) == ([] if valid else [("fragments", "PixelData")])


def test_encapsulation_goes_with_the_transfer_syntax():
    assert found(with_value("PixelData", bytes(64), "OB", compressed([FRAME]))) == [
        ("fragments", "PixelData")
    ]
    assert found(compressed([FRAME], syntax=uid.ExplicitVRLittleEndian)) == [
        ("fragments", "PixelData")
    ]


@pytest.mark.parametrize(
    ("stream", "syntax", "attribute"),
    [
        (jpeg(rows=9), uid.JPEGBaseline8Bit, "Rows"),
        (jpeg(rows=0), uid.JPEGBaseline8Bit, None),
        (jpeg(columns=9, kind=0xF7), uid.JPEGLSLossless, "Columns"),
        (jpeg(sampling=SUBSAMPLED), uid.JPEGBaseline8Bit, "SamplesPerPixel"),
        (jpeg(bits=12), uid.JPEGExtended12Bit, "BitsAllocated"),
        (jpeg_2000(), uid.JPEGBaseline8Bit, "PixelData"),
        (jpeg(), uid.JPEG2000, "PixelData"),
        (jpeg(), uid.JPEGLosslessSV1, "PixelData"),
        (jpeg(kind=0xC3), uid.JPEGLosslessSV1, None),
        (jpeg(kind=0xC3), uid.JPEGLSLossless, "PixelData"),
        (jpeg(kind=0xF7), uid.JPEGBaseline8Bit, "PixelData"),
        (jpeg(kind=0xC1), uid.JPEGBaseline8Bit, None),
        (jpeg_2000(), uid.JPEG2000, None),
        (jpeg_2000(columns=4), uid.JPEG2000, "Columns"),
        (offsets(1, 64) + bytes(56), uid.RLELossless, None),
        (offsets(3, 64) + bytes(56), uid.RLELossless, "PixelData"),
        (b"\xff\xd8\xff\xc0", uid.JPEGBaseline8Bit, None),
    ],
)
def test_the_header_of_the_stream_against_the_description(stream, syntax, attribute):
    assert found(compressed([stream], syntax=syntax)) == ([("stream", attribute)] * bool(attribute))


@pytest.mark.parametrize(
    ("stream", "syntax", "stated", "right"),
    [
        (jpeg(sampling=SUBSAMPLED), uid.JPEGBaseline8Bit, "RGB", "YBR_FULL_422"),
        (jpeg(sampling=SUBSAMPLED), uid.JPEGBaseline8Bit, "YBR_FULL", "YBR_FULL_422"),
        (jpeg(sampling=SUBSAMPLED), uid.JPEGBaseline8Bit, "YBR_FULL_422", None),
        (jpeg(sampling=[0x11] * 3, jfif=False), uid.JPEGBaseline8Bit, "RGB", None),
        (jpeg(sampling=[0x11] * 3, kind=0xC3), uid.JPEGLosslessSV1, "RGB", None),
        (jpeg(sampling=[17] * 3, jfif=False, ids=b"RGB"), uid.JPEGBaseline8Bit, "YBR_FULL", "RGB"),
        (jpeg_2000(samples=3, transform=1), uid.JPEG2000, "RGB", "YBR_RCT"),
        (jpeg_2000(samples=3, transform=1, reversible=0), uid.JPEG2000, "YBR_RCT", "YBR_ICT"),
        (jpeg_2000(samples=3), uid.JPEG2000, "YBR_FULL", None),
    ],
)
def test_the_name_of_the_color_is_repaired_only_on_request(stream, syntax, stated, right):
    data = compressed([stream], color(stated), syntax=syntax)
    assert found(data) == [("color", "PhotometricInterpretation")] * bool(right)
    assert inspected(data, "pixel").repaired is None
    if right:
        with ElementIndex(inspected(data, "pixel-color").repaired) as index:
            assert index.root.text("PhotometricInterpretation") == right
            assert index.root.raw("PixelData") == item() + item(stream)


def table(entries, bits, data):
    descriptor = ("US", [entries, 0, bits])
    return {"VOILUTSequence": [{"LUTDescriptor": descriptor, "LUTData": ("OW", data)}]}


def overlay(length):
    return {0x60020010: 8, 0x60020011: 8, 0x60023000: ("OW", bytes(length))}


TILED = {"DimensionOrganizationType": "TILED_FULL", "NumberOfFrames": 1, "TotalPixelMatrixRows": 8}


@pytest.mark.parametrize(
    ("attributes", "attribute"),
    [
        (table(4, 16, bytes(8)), None),
        (table(4, 8, bytes(4)), None),
        (table(4, 8, b"\0\xff" * 4), None),
        (table(0, 16, bytes(8)), "LUTData"),
        (table(4, 12, b"\0\x10" * 4), "LUTData"),
        (overlay(8), None),
        (overlay(6), "OverlayData(6002,3000)"),
        ({"NumberOfFrames": 1, "DetectorVector": [1, 1]}, "DetectorVector"),
        ({"NumberOfFrames": 1, "DetectorVector": [2], "NumberOfDetectors": 2}, "DetectorVector"),
        ({"NumberOfFrames": 1, "DetectorVector": [1], "NumberOfDetectors": 2}, "NumberOfDetectors"),
        ({"NumberOfFrames": 1, "FrameIncrementPointer": 0x00181063}, "FrameIncrementPointer"),
        (TILED | {"TotalPixelMatrixColumns": 7}, None),
        (TILED | {"TotalPixelMatrixColumns": 9}, "NumberOfFrames"),
    ],
)
def test_other_data_against_its_stated_size(attributes, attribute):
    assert found(image(attributes)) == [("count", attribute)] * bool(attribute)
