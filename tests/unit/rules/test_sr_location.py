import pytest
from pydicom import uid

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.rules.examples import coded, finding, report
from orthanc_conformance.rules.sr_location import describe_sr_location
from tools.objects import image


def named(meaning, *children, scheme="DCM"):
    name = coded(str(len(meaning)), scheme, meaning)
    return finding("CONTAINER", ConceptNameCodeSequence=name, ContentSequence=list(children))


def place_of_marked(*content, absent=""):
    with ElementIndex(image(report(uid.ComprehensiveSRStorage, *content))) as index:
        [item] = index.find("NumericValue")
        return describe_sr_location(item, absent)


MARK = {"MeasuredValueSequence": [{"NumericValue": "1"}]}


def test_containers_are_numbered_among_those_of_the_same_name():
    event, other = named("CT Acquisition"), named("Comment")
    marked = named("CT Acquisition", named("CT Dose", named("DLP") | MARK))
    assert place_of_marked(other, event, event, marked) == "At CT Acquisition 3 > CT Dose > DLP."


def test_an_absent_item_ends_the_chain():
    assert place_of_marked(named("CT Dose") | MARK, absent="DLP") == "At CT Dose > DLP."


def test_what_is_outside_the_tree_has_no_place_in_it():
    with ElementIndex(
        image({"SpecimenPreparationSequence": [{"ContentSequence": [MARK]}]})
    ) as index:
        assert {describe_sr_location(item) for item in index.items} == {""}


@pytest.mark.parametrize(
    ("item", "name"),
    [
        ({"ValueType": "IMAGE"}, "IMAGE"),
        ({"ValueType": "Doe^Jane"}, "item"),
        ({"ReferencedContentItemIdentifier": [1]}, "by-reference item"),
        (named(""), "(0, DCM)"),
        (named("Left\r\nShutter", scheme="99X"), "Left  Shutter"),
        (named("x" * 5000), "x" * 64),
        (named("Dose of WATER", scheme="99X"), "(13, 99X)"),  # The patient is Phantom^Water.
        (named("Water Equivalent Diameter"), "Water Equivalent Diameter"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_names(item, name):
    assert place_of_marked(item | MARK) == f"At {name}."


def test_a_deep_chain_keeps_its_ends():
    item = named("j") | MARK
    for letter in "ihgfedcba":
        item = named(letter, item)
    assert place_of_marked(item) == "At a > b > c > d > ... > g > h > i > j."
