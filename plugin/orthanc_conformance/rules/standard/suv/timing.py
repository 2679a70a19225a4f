"""The time from the injection to the image.

The time of acquisition differs from bed to bed, so it is read only through `Item.judge`.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import Key
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.nuclear.injections import (
    DOSE,
    NM,
    PET,
    START_DATE_TIME,
    START_TIME,
    holder,
)
from orthanc_conformance.rules.nuclear.ranges import MOST_HALF_LIVES
from orthanc_conformance.rules.rule import Fault, rule
from orthanc_conformance.rules.standard.suv.examples import pet
from orthanc_conformance.rules.standard.suv.moments import (
    DAY,
    StatedDateTime,
    from_date_time,
    from_parts,
)
from orthanc_conformance.rules.standard.suv.scan import (
    NEEDS,
    REFERENCE,
    PixelValueKind,
    is_blank,
    read_scan,
)

_HOUR = 3600
_OFFSET = "TimezoneOffsetFromUTC"
_SCAN_TIMES = (
    *("AcquisitionDateTime", "AcquisitionDate", "AcquisitionTime"),
    *("SeriesDate", "SeriesTime", _OFFSET),
)
# How long before its injection a scan may start: clocks differ, and a dynamic one begins first.
_STATIC_LEAD, _DYNAMIC_LEAD = 5 * 60, _HOUR - 1
# The IBSI's bound: above it the uptake may last days, so a time of day does not tell how long.
_LONG_LIVED = 41400
# Where the day is a guess, the uptake must be an ordinary one.
_GUESSED_HALF_LIVES = 4
_ANONYMIZED_SHIFT = 2 * 366 * DAY
_WIDEST_OFFSET = 14 * _HOUR
_GE_REFERENCE, _SIEMENS_REFERENCE = 0x0009100D, 0x00711022

_AFTER = "is after the scan"
_TOO_EARLY = "is so long before the scan that no activity would be left"
_MIDNIGHT = "is midnight, as if nobody had entered it"


class _Uptake(NamedTuple):
    injected: StatedDateTime
    half_life: float | None
    lead: int
    anonymized: bool


@rule(
    "suv-injection-time",
    "warning",
    needs=NEEDS,
    reference=REFERENCE,
    bad=pet({START_DATE_TIME: "20270105103000"}),
    good=pet({START_DATE_TIME: "20270104233000"}, SeriesTime="003000"),
)
def injection_time(instance: Instance) -> Iterator[Fault]:
    """The time of injection is missing where an SUV needs it, after the scan, or far too early.

    Viewers take a later time for one of the day before, and show SUVs thousands of times too
    high. A nuclide that lasts days needs the date as well.
    """
    scan = instance.shared(read_scan)
    if not scan or not scan.injections:
        return
    # A further injection may well follow this series.
    item, half_life = scan.injections[0].item, scan.injections[0].half_life
    offset = instance.root.raw(_OFFSET)
    dated = from_date_time(item.raw(START_DATE_TIME), offset)
    injected = dated or from_parts(b"", item.raw(START_TIME), offset)
    if not injected:
        # A value that is malformed is for the `value` rules.
        if scan.needs_decay and not item.text(START_TIME) and len(item.text(START_DATE_TIME)) < 12:
            yield Fault(item, START_DATE_TIME, "The time of injection is missing; an SUV needs it.")
    elif not injected.clock and is_blank(item, DOSE):
        return  # A blank form, which `suv-dose` reports where it matters.
    elif not dated and _is_long_lived(half_life):
        if scan.needs_decay and instance.sop_class_uid != NM:  # NM has no place for the date.
            message = "The date of injection is missing; with this half-life an SUV needs it."
            yield Fault(item, START_DATE_TIME, message)
    elif problem := _judged(instance, injected, half_life):
        keyword = START_DATE_TIME if dated else START_TIME
        yield Fault(item, keyword, f"The time of injection {problem}.")


def _judged(instance: Instance, injected: StatedDateTime, half_life: float | None) -> str:
    root = instance.root
    kinds = root.values("ImageType") + holder(instance.index, "SeriesType").values("SeriesType")
    lead = _DYNAMIC_LEAD if "DYNAMIC" in kinds else _STATIC_LEAD
    uptake = _Uptake(injected, half_life, lead, root.text("PatientIdentityRemoved") == "YES")
    return root.judge(functools.partial(_problem, uptake), *_SCAN_TIMES)


def _problem(uptake: _Uptake, *values: bytes) -> str:
    acquired, series = _scan_times(*values)
    if not (scanned := acquired or series):
        return ""
    injected, half_life, lead, anonymized = uptake
    seconds = scanned.since(injected)
    if injected.offset == 0 and scanned.offset is None:
        # The injection is in UTC, and the scan in a zone that is not told.
        seconds -= max(-_WIDEST_OFFSET, min(seconds, _WIDEST_OFFSET))
    if scanned.day and injected.day:
        if -lead <= seconds <= _longest(half_life, MOST_HALF_LIVES):
            blank = not injected.clock and _longest(half_life, _GUESSED_HALF_LIVES) < seconds < DAY
            return _MIDNIGHT if blank else ""
        # Anonymizers often move one of the two dates, and tools then go by the time of day.
        if _is_long_lived(half_life) or not (anonymized or abs(seconds) > _ANONYMIZED_SHIFT):
            return _AFTER if seconds < 0 else _TOO_EARLY
    seconds %= DAY
    if seconds >= DAY - lead or seconds <= _longest(half_life, _GUESSED_HALF_LIVES):
        return ""
    if not injected.clock:
        return _MIDNIGHT
    if seconds > scanned.clock:
        return _AFTER
    return _TOO_EARLY if seconds > _longest(half_life, MOST_HALF_LIVES) else ""


def _longest(half_life: float | None, half_lives: int) -> float:
    return max(half_life * half_lives, _HOUR) if half_life else _ANONYMIZED_SHIFT


def _is_long_lived(half_life: float | None) -> bool:
    return (half_life or 0) >= _LONG_LIVED


def _scan_times(*values: bytes) -> tuple[StatedDateTime | None, StatedDateTime | None]:
    """Of the acquisition, and of the series, which a later reconstruction may have set anew."""
    date_time, day, time, series_day, series_time, offset = values
    acquired = from_date_time(date_time, offset) or from_parts(day, time, offset)
    return acquired, from_parts(series_day, series_time, offset)


@rule(
    "suv-reference-time",
    "warning",
    needs=["DecayCorrection"],
    reference=REFERENCE,
    bad=pet(AcquisitionTime="090000", FrameReferenceTime="60000"),
    good=pet(AcquisitionTime="090000", FrameReferenceTime="60000", ActualFrameDuration="120000"),
)
def reference_time(instance: Instance) -> Iterator[Fault]:
    """The time to which a PET image is corrected for decay cannot be worked out.

    With Decay Correction START that is the Series Time, unless a later reconstruction has set
    it anew. Then tools need the vendor's private time, or the frame's time and duration.
    """
    scan, root = instance.shared(read_scan), instance.root
    if not scan or not scan.needs(PixelValueKind.ACTIVITY) or scan.decay_correction != "START":
        return
    if instance.sop_class_uid != PET or _has(root, _GE_REFERENCE) or _has(root, _SIEMENS_REFERENCE):
        return
    names = {
        "FrameReferenceTime": "Frame Reference Time (0054,1300)",
        "ActualFrameDuration": "Actual Frame Duration (0018,1242)",
    }
    lacking = [keyword for keyword in names if not _has(root, keyword)]
    # GE counts from the start of the frame. Having no frame timing at all is for the `iod` rules.
    from_start = lacking == ["ActualFrameDuration"] and root.text("Manufacturer")[:2] == "GE"
    if len(lacking) == 1 and not from_start and root.judge(_is_redated, *_SCAN_TIMES):
        message = (
            f"Series Time is after the acquisition, and {names[lacking[0]]} is missing; an SUV "
            "needs it to tell the time that the image is corrected to."
        )
        yield Fault(root, lacking[0], message)


def _has(item: Item, key: Key) -> bool:
    return key in item and not item.is_empty(key)


def _is_redated(*values: bytes) -> bool:
    acquired, series = _scan_times(*values)
    # Some scanners round the two differently.
    return bool(acquired and series and series.since(acquired) > 1)
