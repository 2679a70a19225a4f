"""An object that follows a cache entry gets exactly what a full inspection would give it."""

import random
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom import uid
from pydicom.encaps import encapsulate

from orthanc_conformance import Fault, rule
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.engine import inspection_cache
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.inspection_cache import LIFETIME_SECONDS, InspectionCache
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import DeviceMatch, PolicyOverride, PolicySettings
from orthanc_conformance.rules.catalogue import RuleCatalogue
from tests.support import data_sets
from tests.support.verdicts import CATALOGUE
from tests.support.written import compressed, jpeg
from tools.fuzz.files import mutate, seeds
from tools.objects import image
from tools.oversized import many_elements, many_fragments, many_items

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STENT = {"TherapyDescription": "STENT"}
EVERY_REPAIR = tuple(each.id for each in CATALOGUE if each.repair)


class Gate:
    """Compares each answer with a full inspection, and tells whether a cache entry gave it."""

    def __init__(self, patch, *site_rules, **settings):
        settings = {"coerce": EVERY_REPAIR, "assume_encoding": "ISO_IR 100"} | settings
        catalogue = RuleCatalogue(site_rules) if site_rules else CATALOGUE
        self.policy = Policy(PolicySettings(**settings), catalogue)
        self.inspection_cache = InspectionCache(self.policy)
        self.now = 1_800_000_000.0
        self.in_full = 0
        patch.setattr(time, "time", lambda: self.now)
        patch.setattr(time, "monotonic", lambda: self.now)
        patch.setattr(inspection_cache, "inspect", self._inspect)

    def _inspect(self, *arguments, **keywords):
        self.in_full += 1
        return inspect(*arguments, **keywords)

    def follows(self, data, coerce=True):
        before = self.in_full
        self.last = self.inspection_cache.inspect(data, coerce=coerce)
        expected = inspect(data, self.policy, coerce=coerce)
        assert self.last.failures.keys() == expected.failures.keys()
        assert (self.last.instance_info, self.last.findings) == (
            expected.instance_info,
            expected.findings,
        )
        assert self.last.repaired == expected.repaired
        assert self.last.patient == expected.patient
        assert not (self.last.acceptable and expected.is_refusable)
        assert list(self.last.effective_policies) == list(expected.effective_policies)
        return self.in_full == before

    def learn(self, attributes=None, **how):
        """Send slices until there is a cache entry."""
        slices = [a_slice(number, attributes, **how) for number in range(3)]
        assert [self.follows(each) for each in slices] == [False, False, True]


@pytest.fixture
def gate(monkeypatch):
    return Gate(monkeypatch)


def a_slice(number, attributes=None, **how):
    own = {
        "SOPInstanceUID": f"2.25.{10**number}",
        "InstanceNumber": number,
        "SliceLocation": 10 - 1.25 * number,
        "ImageComments": "x" * number,
        "PixelData": ("OW", bytes([number]) * 128),
    }
    return image(own | (attributes or {}), **how)


@pytest.mark.parametrize("attributes", [{}, STENT, {"ImageType": ["ODD"]}], ids=str)
@pytest.mark.parametrize("syntax", data_sets.SYNTAXES[:3])
def test_slices_follow_the_second_one(gate, attributes, syntax):
    gate.learn(attributes, transfer_syntax=syntax)
    assert gate.follows(a_slice(30, attributes, transfer_syntax=syntax))
    assert gate.last.instance_info.sop_instance_uid == f"2.25.{10**30}"
    assert bool(gate.last.repaired) == (attributes is STENT)
    assert bool(gate.last.findings) == bool(attributes)


def test_compressed_slices_follow_if_they_have_as_many_fragments(gate):
    def a_compressed_slice(number, fragments=1):
        pixels = {"PixelData": ("OB", encapsulate([b"\xff\xd8" * (number + 1)] * fragments))}
        return a_slice(number, STENT | pixels, transfer_syntax=uid.JPEGLSLossless)

    assert [gate.follows(a_compressed_slice(number)) for number in range(4)] == [
        False,
        False,
        True,
        True,
    ]
    assert not gate.follows(a_compressed_slice(4, fragments=2))


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({"SliceLocation": b"1,5"}, "value-number"),
        ({"SliceLocation": ["1", "2"]}, "value-multiplicity"),
        ({"SOPInstanceUID": "2.25.007"}, "value-form"),
        ({"SOPInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.1"}, "value-conflict"),
        ({"PixelData": ("OW", bytes(126))}, "pixel-too-short"),
        ({0x00091001: ("SQ", [{"KVP": b"1,5"}])}, "value-form"),
    ],
    ids=str,
)
def test_a_fault_in_a_gap_is_found(monkeypatch, change, found):
    gate = Gate(monkeypatch, coerce=())

    def private(number):
        return {0x00090010: ("LO", "ACME"), 0x00091001: ("SQ", [{"KVP": number}])}

    assert [gate.follows(a_slice(n, private(n))) for n in range(3)] == [False, False, True]
    assert not gate.follows(a_slice(3, private(3) | change))
    assert found in [finding.rule for finding in gate.last.findings]


def test_slices_follow_with_the_same_fault_in_a_gap_and_in_turn_with_sound_ones(monkeypatch):
    gate = Gate(monkeypatch, coerce=("value",))
    locations = [f"{n}.{'1' * (20 if n % 2 else 2)}".encode() for n in range(8)]
    followed = [gate.follows(a_slice(n, {"SliceLocation": at})) for n, at in enumerate(locations)]
    assert followed == [False] * 3 + [True] * 5
    assert [finding.rule for finding in gate.last.findings] == ["value-too-long"]


@pytest.mark.parametrize(
    ("key", "odd"),
    [("SliceLocation", "1." + "1" * 19 + ","), ("SliceThickness", "0." + "0" * 20)],
)
def test_a_number_with_too_many_digits_may_have_another_fault_too(monkeypatch, key, odd):
    gate = Gate(monkeypatch, coerce=(), reject=("value-number",))
    slices = [a_slice(n, {key: f"{n + 1}.{'1' * 20}".encode()}) for n in range(5)]
    assert [gate.follows(each) for each in slices] == [False, False, True, True, True]
    assert not gate.follows(a_slice(5, {key: odd.encode()}))


def test_a_follower_is_refused_like_its_cache_entry(monkeypatch):
    gate = Gate(monkeypatch, coerce=(), reject=("cp159",))
    gate.learn(STENT)
    assert (gate.last.acceptable, gate.last.is_refusable) == (False, True)


def test_a_follower_must_agree_with_its_own_file_meta_information(gate):
    gate.learn()
    assert not gate.follows(a_slice(3).replace(b"2.25.1000", b"2.25.1001", 1))
    assert [finding.rule for finding in gate.last.findings] == ["encoding-file-meta"]


def test_the_stream_of_each_follower_is_looked_at(gate):
    slices = [compressed([jpeg(rows) + b"ab" * n]) for n, rows in enumerate((8, 8, 8, 9))]
    assert [gate.follows(each) for each in slices] == [False, False, True, False]
    assert "pixel-stream" in [finding.rule for finding in gate.last.findings]


@pytest.mark.parametrize(
    "ask",
    [
        lambda root: root.is_empty("ImageComments"),
        lambda root: root.judge(lambda raw: not raw.strip(), "ImageComments"),
    ],
)
def test_what_a_rule_only_judges_is_asked_again(monkeypatch, ask):
    @rule("site-empty", "error")
    def empty(instance):
        if ask(instance.root):
            yield Fault(instance.root, None, "It is empty.")

    gate = Gate(monkeypatch, empty)
    assert [gate.follows(a_slice(number)) for number in (2, 3, 4)] == [False, False, True]
    assert not gate.follows(a_slice(5, {"ImageComments": b"  "}))
    assert len(gate.last.findings) == 1


def test_a_series_gets_its_cache_entry_among_objects_that_are_all_unlike(gate):
    for number in range(40):
        gate.follows(image({"SeriesInstanceUID": "2.25.9", "SoftwareVersions": f"V{number}"}))
    series = {"SeriesInstanceUID": "2.25.8"}
    assert [gate.follows(a_slice(number, series)) for number in range(8)][6:] == [True, True]


def test_slices_that_can_never_follow_push_out_no_cache_entry(gate):
    gate.learn()
    style = data_sets.Style(delimited=(True,))
    for number in range(40):
        private = [{0x00200013: ("IS", b"%02d" % number)}]
        series = {0x0020000E: ("UI", b"2.25.%d" % (number // 8))}
        own = {0x00080018: ("UI", b"2.25.1"), 0x00091001: ("SQ", private)}
        assert not gate.follows(style.file(own | series))
    assert gate.follows(a_slice(3))


def a_stranger(number, attributes=None):
    own = {"PatientID": f"P{number}", "PatientName": f"N^{number}", "StationName": f"CT{number}"}
    return a_slice(number, STENT | own | (attributes or {}))


def test_objects_of_other_patients_and_stations_follow_too(gate):
    assert [gate.follows(a_stranger(number)) for number in range(4)] == [False, False, True, True]
    assert not gate.follows(a_stranger(4, {"PatientName": b"M\xfcller"}))


def test_a_station_with_a_policy_of_its_own_does_not_follow(monkeypatch):
    gate = Gate(
        monkeypatch, overrides=(PolicyOverride(DeviceMatch(station_name="CT3"), coerce=()),)
    )
    followed = [gate.follows(a_stranger(number)) for number in (0, 1, 2, 3, 4, 3)]
    assert followed == [False, False, True, False, True, True]
    assert gate.last.repaired is None


def test_series_that_take_turns_each_have_their_cache_entry(gate):
    kinds = [{"SoftwareVersions": f"V{n}"} | (STENT if n % 2 else {}) for n in range(8)]
    followed = [[gate.follows(a_slice(number, kind)) for kind in kinds] for number in range(3)]
    assert followed == [[False] * 8, [False] * 8, [True] * 8]


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARZ", "AXIAL"]}, ["cp333-image-type"]),
        ({"ImageComments": b"M\xfcller"}, ["cp252-invalid-text"]),
        ({"ImageComments": b"\x1b$B;3"}, ["cp252-invalid-text"]),
        (STENT, ["cp159-therapy-description"]),
        ({"SoftwareVersions": "2"}, []),
    ],
    ids=str,
)
def test_a_slice_that_differs_in_what_counts_is_inspected(gate, change, found):
    gate.learn()
    assert not gate.follows(a_slice(3, change))
    assert [finding.rule for finding in gate.last.findings] == found


def test_a_slice_that_is_cut_short_or_too_long_is_inspected(gate):
    gate.learn(STENT)
    data = a_slice(3, STENT)
    for damaged in [*(data[:end] for end in range(len(data))), data + b"\1\1", data + data]:
        assert not gate.follows(damaged)


def test_a_change_of_transfer_syntax_is_no_mere_value(gate):
    for number in range(4):
        syntax = (
            b"1.2.840.10008.1.2.2\0" if number == 3 else b"1.2.840.10008.1.2.%d\0" % (number + 5)
        )
        gate.follows(a_slice(number).replace(b"1.2.840.10008.1.2.1\0", syntax))
    assert [finding.rule for finding in gate.last.findings] == ["input-unreadable"]


def test_a_first_length_that_looks_like_a_vr_is_no_mere_value(gate):
    style = data_sets.Style(uid.ImplicitVRLittleEndian)
    for length in (2, 4, 6, int.from_bytes(b"DS", "little")):
        gate.follows(style.file({0x00080012: ("DA", b"1" * length), 0x00200013: ("IS", b"1 ")}))
    assert gate.in_full == 4


def element(tag, vr, value):
    return data_sets.header(tag, vr, len(value)) + value


def bare(value):
    return element(0x00080018, "UI", b"1.24") + element(0x00091001, "OB", value)


def test_a_value_cannot_bring_a_prefix(gate):
    inner = a_slice(1, {"ImageType": ["ODD"]})
    for value in (b"aa", b"bb", bytes(128 - len(bare(b""))) + inner[128:]):
        assert not gate.follows(bare(value))
    assert [finding.rule for finding in gate.last.findings] == ["cp333-image-type"]


def test_a_group_length_cannot_choose_between_two_transfer_syntaxes(gate):
    first = element(0x00020010, "UI", uid.DeflatedExplicitVRLittleEndian.encode())
    second = element(0x00020010, "UI", b"1.2.840.10008.1.2.1\0")
    for length in (100, 102, len(first)):
        meta = element(0x00020000, "UL", data_sets.uint32(length)) + first + second
        assert not gate.follows(bytes(128) + b"DICM" + meta + bare(b"aa"))
    assert [finding.rule for finding in gate.last.findings] == ["input-unreadable"]


@pytest.mark.parametrize(
    "data",
    [
        many_items(2000),
        many_fragments(2000),
        many_elements(2000),
        image(transfer_syntax=uid.DeflatedExplicitVRLittleEndian),
        image(size=2100),
    ],
    ids=["items", "fragments", "elements", "deflated", "bytes"],
)
def test_what_can_be_no_cache_entry_is_not_indexed_twice(gate, monkeypatch, data):
    monkeypatch.setattr(inspection_cache, "ElementIndex", None)
    assert not gate.follows(data)


def test_each_repair_has_its_own_time(gate):
    gate.learn(STENT)
    gate.now += 2
    assert gate.follows(a_slice(3, STENT))
    with ElementIndex(gate.last.repaired) as index:
        written = index.root.text("InstanceCoercionDateTime")
    assert written == time.strftime("%Y%m%d%H%M%S%z", time.localtime(gate.now))


def test_an_earlier_repair_keeps_its_time(gate):
    earlier = {"AttributeModificationDateTime": "20200101000000+0000"}
    attributes = STENT | {"OriginalAttributesSequence": [earlier]}
    gate.learn(attributes)
    gate.now += 2
    assert gate.follows(a_slice(3, attributes))
    assert b"20200101000000+0000" in gate.last.repaired


def test_what_may_not_be_repaired_does_not_follow_what_was(gate):
    gate.learn(STENT)
    assert not gate.follows(a_slice(3, STENT), coerce=False)
    assert gate.last.repaired is None


def test_a_device_with_an_override_does_not_follow_another(monkeypatch):
    gate = Gate(
        monkeypatch, overrides=(PolicyOverride(DeviceMatch(station_name="CT2"), coerce=()),)
    )
    gate.learn(STENT)
    for number in range(3, 7):
        gate.follows(a_slice(number, STENT | {"StationName": "CT2"}))
        assert gate.last.repaired is None


def test_a_cache_entry_lasts_while_it_is_followed(gate):
    gate.learn()
    for number in range(3, 9):
        gate.now += LIFETIME_SECONDS * 0.9
        assert gate.follows(a_slice(number))


def test_a_cache_entry_expires(gate):
    gate.learn()
    gate.now += LIFETIME_SECONDS
    assert [gate.follows(a_slice(number)) for number in (3, 4)] == [False, True]


@pytest.mark.parametrize(
    "read",
    [
        lambda root: root.text("InstanceNumber") == "7",
        lambda root: root.values("InstanceNumber") == ["7"],
        lambda root: root.numbers(0x00200013) == [7],
        lambda root: root.raw("PixelData")[0] == 7,
        lambda root: root.text("SOPInstanceUID") == f"2.25.{10**7}",
    ],
)
def test_a_rule_sees_every_value_that_it_reads(monkeypatch, read):
    @rule("site-seven", "error")
    def seven(instance):
        if read(instance.root):
            yield Fault(instance.root, None, "It is the seventh.")

    gate = Gate(monkeypatch, seven)
    for number in range(9):
        assert not gate.follows(a_slice(number))
        assert bool(gate.last.findings) == (number == 7)


def test_a_value_that_is_read_only_after_the_repair_counts_too(monkeypatch):
    @rule("site-seven", "error", needs=["InterventionDescription"])
    def seven(instance):
        if instance.root.text("InstanceNumber") == "7":
            yield Fault(instance.root, None, "It is the seventh.")

    gate = Gate(monkeypatch, seven)
    for number in range(9):
        gate.follows(a_slice(number, STENT))
        assert len(gate.last.findings) == 1 + (number == 7)


def test_a_rule_that_raises_sets_no_cache_entry(monkeypatch):
    @rule("site-broken", "error")
    def broken(instance):
        raise ValueError

    gate = Gate(monkeypatch, broken)
    assert not any(gate.follows(a_slice(number)) for number in range(4))


@given(data_sets.objects({0x00180039: st.just(("CS", b"STENT "))}), st.randoms())
def test_in_any_encoding_with_any_values_changed(example, chance):
    style, content = example
    with pytest.MonkeyPatch.context() as patch:
        gate = Gate(patch)
        plain = [tag for tag, (vr, _) in content.items() if vr not in ("SQ", "fragments")]
        changing = chance.sample(plain, chance.randint(1, len(plain)))
        for _ in range(6):
            values = [b"", b"AB", b"CDEF", b"1.2\0", b"\xfc "]
            changes = {tag: (content[tag][0], chance.choice(values)) for tag in changing}
            gate.follows(style.file(content | changes))
            gate.now += 1


def varied(data, number):
    """With other values in a few elements, as the next slice would have."""
    with ElementIndex(data) as index:
        keys = [key for key in ("SOPInstanceUID", "InstanceNumber") if key in index.root]
        return splice(index, [index.root.set(key, str(10 + number)) for key in keys])


@pytest.mark.slow
def test_the_bad_example_of_each_rule_and_its_mutants(monkeypatch):
    chance, followed = random.Random(1), 0

    def change(value):
        at = chance.randrange(len(value) + 1)
        return value[:at] + chance.randbytes(chance.randrange(3)) + value[at + 1 :]

    for seed in seeds():
        gate = Gate(monkeypatch)
        followed += sum(gate.follows(varied(seed, number)) for number in range(3))
        for _ in range(5):
            gate.follows(mutate(seed, change, chance))
            gate.follows(change(seed))
    assert followed > 20


def test_real_files(monkeypatch, samples):
    followed = 0
    for path in sorted(samples.glob("*/*.dcm")):
        data, gate = path.read_bytes(), Gate(monkeypatch)
        gate.follows(data)
        if 0 < gate.last.index_size < 1000:
            followed += [gate.follows(varied(data, number)) for number in range(2)][-1]
    assert followed > 30
