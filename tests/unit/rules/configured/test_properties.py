"""These tests check properties that must hold for any configured rule and any object."""

import fnmatch
import io
from unittest import mock

import pydicom
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.inspection_cache import InspectionCache
from orthanc_conformance.rules.configured.patterns import WildcardSet
from orthanc_conformance.schema import InvalidField
from tests.support import data_sets
from tests.support.configured import earlier, outcome, policy
from tests.support.shared import shared
from tools.bench.site_rules import TEN_RULES
from tools.objects import image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TRAIL, COERCED, PIXELS = 0x04000561, 0x00080015, 0x7FE00010

# Attributes that `data_sets.objects` may have, and some that it never has.
_texts = st.sampled_from(
    [
        *("StudyDescription", "BodyPartExamined", "ProtocolName", "StudyComments", "StudyID"),
        *("ReferencedImageSequence.ProtocolName", "ReferencedImageSequence[1].StudyDescription"),
        "ReferencedStudySequence.ReferencedImageSequence.BodyPartExamined",
        *("(0029,{ACME}02)", "(0029,{NEW}01)", "RequestAttributesSequence.(0029,{ACME}02)"),
    ]
)
_anything = _texts | st.sampled_from(
    [
        *("ReferencedImageSequence", "ReferencedStudySequence.ReferencedImageSequence"),
        *("EncapsulatedDocument", "(0029,{ACME}01)", "(0029,{ACME}10)"),
    ]
)
_patterns = st.text("AB1 **?", max_size=4)
_templates = st.lists(st.sampled_from(["A", "1", " ", "$1", "$2"]), max_size=3).map("".join)


def _some(keys, values):
    return st.dictionaries(keys, values, min_size=1, max_size=2)


_rules = st.fixed_dictionaries(
    {},
    optional={
        "When": _some(_anything, st.sampled_from(["", "*", ["", "*"]])),
        "Unless": _some(_texts, _patterns),
        "Set": _some(_texts, data_sets.words),
        "Copy": _some(_texts, _texts),
        "Replace": _some(_texts, st.fixed_dictionaries({"Pattern": _patterns, "With": _templates})),
        "Lookup": _some(_texts, _some(data_sets.words, data_sets.words)),
        "Remove": st.lists(_anything, min_size=1, max_size=2),
    },
)


def _accepted(rule):
    """Return the rule without the keys that would stop Orthanc at start-up."""
    while rule:
        try:
            policy(rule)
            break
        except InvalidField as error:
            key = error.field.split(".")[1]
            rule = {name: value for name, value in rule.items() if name != key}
    return rule


@given(data_sets.objects(), _rules)
def test_one_repair_is_enough_and_all_that_it_changed_is_on_record(example, rule):
    assume(rule := _accepted(rule))
    style, content = example
    data = style.file(content)
    repaired = outcome(data, rule).repaired  # `outcome` also repairs the result a second time.
    if repaired is None:
        return
    assert pydicom.dcmread(io.BytesIO(repaired)).OriginalAttributesSequence
    before, after = ElementIndex(data).root, ElementIndex(repaired).root
    (entry,) = after.index.hidden_items(after, TRAIL)
    (record,) = entry.items("ModifiedAttributesSequence")
    assert PIXELS not in record
    for tag in (before.elements.keys() | after.elements.keys()) - {TRAIL, COERCED}:
        added_creator = tag not in before and tag >> 8 == 0x002900
        if tag & 0xFFFF and not added_creator:
            assert (record if tag in record else after).raw(tag) == before.raw(tag)


@given(st.text("ab*?", max_size=7), st.text("ab", min_size=1, max_size=8))
def test_wildcards_mean_what_they_do_in_a_shell(pattern, text):
    assert WildcardSet([pattern]).fits(text) is fnmatch.fnmatchcase(text, pattern)


@mock.patch("time.time", mock.Mock(return_value=1_800_000_000.0))
def test_slices_use_the_inspection_cache_until_a_rule_would_answer_otherwise():
    first_ten = {"When": {"InstanceNumber": "?"}, "Set": {"ImageComments": "Scout"}}
    chosen = policy(*TEN_RULES, first_ten)
    assert chosen.catalogue.allows_inspection_cache
    inspection_cache, followed = InspectionCache(chosen), []
    same = {
        f"{each}UID": "2.25.1" for each in ("StudyInstance", "SeriesInstance", "FrameOfReference")
    }
    for number in range(20):
        data = image(same | {"InstanceNumber": number, "VOILUTSequence": [{}]})
        result = inspection_cache.inspect(data, coerce=True)
        assert result == inspect(data, chosen, coerce=True)
        assert (b"Scout" in result.repaired) is (number < 10)
        followed.append(result.index_size == 0)
    assert sum(followed) >= 15


def test_real_files_keep_every_other_element():
    rules = [*TEN_RULES, {"Set": {"(0019,{SITE}01)": "x"}, "Remove": ["ReferencedImageSequence"]}]
    paths = [path for path in sorted(shared("samples").rglob("*")) if path.suffix == ".dcm"][::3]
    assert len(paths) > 10
    for path in paths:
        data = path.read_bytes()
        before = pydicom.dcmread(io.BytesIO(data), force=True)
        after = pydicom.dcmread(io.BytesIO(outcome(data, *rules).repaired), force=True)
        assert after.private_block(0x0019, "SITE")[1].value in ("x", b"x ")
        assert "ReferencedImageSequence" not in after
        for tag in before.keys() - earlier(after).keys() - {TRAIL}:
            assert not tag.element or after[tag] == before[tag], (path, tag)
