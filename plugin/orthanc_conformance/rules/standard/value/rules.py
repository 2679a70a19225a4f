"""This module has the `value` rules. The package `elements` checks single elements for them."""

import itertools
import math
from collections.abc import Iterable, Iterator

from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault, rule
from orthanc_conformance.rules.standard.elements.walk import faults
from orthanc_conformance.rules.standard.value import repairs

_DISTINCT_UIDS = ("SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID", "FrameOfReferenceUID")
_FINER_ATTRIBUTES = {
    "Exposure": "ExposureInuAs",
    "ExposureTime": "ExposureTimeInuS",
    "XRayTubeCurrent": "XRayTubeCurrentInuA",
}


@rule(
    "value-number",
    "error",
    reference="PS3.5 6.2",
    repair="Replaces a comma with a point or a backslash, if the number of values proves which "
    "of the two is meant. Removes `.0` from an integer. A value such as `1,000` is not changed, "
    "because it may mean one thousand.",
    bad={"PixelSpacing": b"0,25\\0,25"},
    good={"PixelSpacing": ["0.25", "0.25"]},
)
def number(instance: Instance) -> Iterable[Fault]:
    """A number cannot be parsed.

    Receivers fail on such a number, or read only its first digits. For example, a Pixel Spacing of
    `0,25` is read as 0.
    """
    return faults(instance, "value-number", repairs.correct_number)


@rule(
    "value-date",
    "error",
    reference="PS3.5 6.2",
    repair="Empties the patient's birth date or time, the last menstrual date, or the date or "
    "time of a calibration. Other dates and times are not changed, because an IOD may need them.",
    opt_in=True,
    bad={"PatientBirthDate": b"00/00/0000"},
    good={"PatientBirthDate": "19700228"},
)
def date(instance: Instance) -> Iterable[Fault]:
    """A date or time cannot be parsed, or does not exist.

    Queries by date do not find the object, and many databases refuse the value.
    """
    return faults(instance, "value-date", repairs.empty_date)


@rule(
    "value-date-separators",
    "error",
    reference="PS3.5 6.2",
    repair="Removes the separators.",
    bad={"StudyDate": b"2026.03.04", "StudyTime": b"10:15:00"},
    good={"StudyDate": "20260304", "StudyTime": "101500"},
)
def date_separators(instance: Instance) -> Iterable[Fault]:
    """A date or time is written in the old ACR-NEMA form, such as `2026.03.04` or `10:15:00`.

    DICOM has never allowed this form. Range queries and sorting give wrong results, because they
    compare the values as text.
    """
    return faults(instance, "value-date-separators", repairs.drop_separators)


@rule(
    "value-uid",
    "error",
    reference="PS3.5 9.1",
    bad={"FrameOfReferenceUID": b"2.25.-17"},
    good={"FrameOfReferenceUID": "2.25.17"},
)
def uid(instance: Instance) -> Iterable[Fault]:
    """A UID does not consist of numbers separated by points, or is longer than 64 characters.

    Receivers refuse such a UID or cut it short. References to the UID can then not be resolved.
    """
    return faults(instance, "value-uid")


@rule(
    "value-form",
    "warning",
    reference="PS3.5 6.2 and 9",
    repair="Converts a code string to upper case, and adds the missing leading zeros to an age.",
    bad={"PatientAge": b"56Y"},
    good={"PatientAge": "056Y"},
)
def form(instance: Instance) -> Iterable[Fault]:
    """A value has characters or a form that its VR does not allow.

    Most receivers tolerate such a value, but strict ones refuse the object. The rule also reports a
    UID component with a leading zero, a UID under a root that no organization may use, and a
    private value that cannot be parsed.
    """
    return faults(instance, "value-form", repairs.correct_form)


@rule(
    "value-too-long",
    "warning",
    reference="PS3.5 6.2",
    repair="Rounds a decimal number to 16 characters, and cuts text to the allowed length. It "
    "never cuts a person's name, a code, or an identifier of a patient or an order.",
    opt_in=True,
    bad={"StationName": "CT scanner on the third floor"},
    good={"StationName": "CT third floor"},
)
def too_long(instance: Instance) -> Iterable[Fault]:
    """A value is longer than its VR allows.

    A receiver whose database column has the standard length cuts the value, or fails to store it.
    """
    return faults(instance, "value-too-long", repairs.shorten)


@rule(
    "value-padding",
    "warning",
    reference="PS3.5 6.2",
    repair="Replaces the padding with the padding that the VR requires.",
    bad={"StudyID": b"123\0"},
    good={"StudyID": "123"},
)
def padding(instance: Instance) -> Iterable[Fault]:
    """Text is padded with NUL, a UID is padded with a space, or a date or time has extra spaces.

    If a receiver keeps the padding, the value does not match the same value with correct padding.
    """
    return faults(instance, "value-padding", repairs.repad)


@rule(
    "value-leading-space",
    "note",
    reference="PS3.5 6.2",
    repair="Removes the leading space.",
    bad={"PatientName": b" Phantom^Water"},
    good={"PatientName": "Phantom^Water"},
)
def leading_space(instance: Instance) -> Iterable[Fault]:
    """A person's name begins with a space.

    DICOM allows the space and gives it no meaning. But HL7 forbids it, and a search for the first
    letters of the name may not find the person.
    """
    return faults(instance, "value-leading-space", repairs.trim)


@rule(
    "value-multiplicity",
    "warning",
    reference="PS3.5 6.4 and PS3.6 6",
    bad={"StudyDescription": ["Chest", "Abdomen"]},
    good={"StudyDescription": "Chest/Abdomen"},
)
def multiplicity(instance: Instance) -> Iterable[Fault]:
    """An attribute has more or fewer values than the data dictionary allows.

    The usual cause is a backslash in a description, because a backslash separates values. Receivers
    then show only the text before the backslash.
    """
    return faults(instance, "value-multiplicity")


@rule(
    "value-range",
    "warning",
    reference="the attribute's description in PS3.3",
    bad={"WindowCenter": "40", "WindowWidth": "0"},
    good={"WindowCenter": "40", "WindowWidth": "400"},
)
def out_of_range(instance: Instance) -> Iterable[Fault]:
    """A value is well formed, but it is not possible for this attribute.

    Examples are a Window Width of 0, a frame number of 0, and a direction vector whose length is
    not 1. Devices often write zeros where they should leave the attribute out.
    """
    return faults(instance, "value-range")


@rule(
    "value-conflict",
    "warning",
    reference="PS3.5 9 and PS3.3 C.8.7.8",
    bad={"StudyInstanceUID": "2.25.17", "SeriesInstanceUID": "2.25.17"},
    good={"StudyInstanceUID": "2.25.17", "SeriesInstanceUID": "2.25.18"},
)
def conflict(instance: Instance) -> Iterator[Fault]:
    """One UID identifies two things, or two attributes give different values for one quantity.

    An archive that keeps all UIDs in one table refuses the object. If two exposure values disagree,
    the figure in a dose registry depends on which attribute the registry reads.
    """
    root = instance.root
    for one, other in root.judge(_equal_uids, *_DISTINCT_UIDS):
        yield Fault(root, one, f"{one} is the same as {other}. A UID must name one thing only.")
    for coarse, fine in _FINER_ATTRIBUTES.items():
        for item in instance.find(fine):
            if item.judge(_disagree, coarse, fine):
                yield Fault(item, coarse, f"{coarse} is not a thousandth of {fine}.")


def _equal_uids(*raw: bytes) -> list[tuple[str, str]]:
    uids = [value.strip(b" \0") for value in raw]
    if len(set(uids)) == len(uids):
        return []
    pairs = itertools.combinations(zip(_DISTINCT_UIDS, uids, strict=True), 2)
    return [(one, other) for (one, a), (other, b) in pairs if a and a == b]


def _disagree(coarse: bytes, fine: bytes) -> bool:
    try:
        whole, exact = float(coarse), float(fine) / 1000
    except ValueError:
        return False
    # The coarse value may have been truncated or rounded.
    return math.isfinite(exact) and not exact - 1 < whole <= exact + 0.5
