"""This module has the `suv` rules about the times of the injection and of the image.

The acquisition time differs between bed positions. The rules read it only through `Item.judge`, so
that all slices can share an entry in the inspection cache.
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
    item_with_attribute,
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
# A scan may start this many seconds before its injection. Clocks differ, and a dynamic scan starts
# before the injection.
_STATIC_LEAD, _DYNAMIC_LEAD = 5 * 60, _HOUR - 1
# This half-life in seconds is the limit in the IBSI's manual. Above it, the uptake may last for
# days, so the time of day alone does not tell how long it lasted.
_LONG_LIVED = 41400
# If the day of the injection has to be guessed, the uptake may last only this many half-lives.
_GUESSED_HALF_LIVES = 4
_ANONYMIZED_SHIFT = 2 * 366 * DAY
_WIDEST_OFFSET = 14 * _HOUR
_GE_REFERENCE, _SIEMENS_REFERENCE = 0x0009100D, 0x00711022

_AFTER = "is after the scan"
_TOO_EARLY = "is so long before the scan that no activity would be left"
_MIDNIGHT = "is midnight, as if nobody had entered it"


class _Uptake(NamedTuple):
    """An `_Uptake` holds what is needed to check the time between the injection and the scan.

    `lead` is the number of seconds by which the scan may start before the injection.
    """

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
    """The time of injection is missing where an SUV needs it, is after the scan, or is far too
    early.

    If the time is after the scan, viewers assume that the injection was on the day before. They
    then show SUVs that are thousands of times too high. For a nuclide with a half-life of days, the
    date of injection is needed too.
    """
    scan = instance.shared(read_scan)
    if not scan or not scan.injections:
        return
    # Only the first injection is checked, because a later one may be given after this series.
    item, half_life = scan.injections[0].item, scan.injections[0].half_life
    offset = instance.root.raw(_OFFSET)
    dated = from_date_time(item.raw(START_DATE_TIME), offset)
    injected = dated or from_parts(b"", item.raw(START_TIME), offset)
    if not injected:
        # The `value` rules report a malformed value.
        if scan.needs_decay and not item.text(START_TIME) and len(item.text(START_DATE_TIME)) < 12:
            yield Fault(item, START_DATE_TIME, "The time of injection is missing; an SUV needs it.")
    elif not injected.clock and is_blank(item, DOSE):
        return  # Neither time nor dose was entered. `suv-dose` reports that where it matters.
    elif not dated and _is_long_lived(half_life):
        # The NM IOD has no attribute for the date of injection.
        if scan.needs_decay and instance.sop_class_uid != NM:
            message = "The date of injection is missing; with this half-life an SUV needs it."
            yield Fault(item, START_DATE_TIME, message)
    elif problem := _check_injection_time(instance, injected, half_life):
        keyword = START_DATE_TIME if dated else START_TIME
        yield Fault(item, keyword, f"The time of injection {problem}.")


def _check_injection_time(
    instance: Instance, injected: StatedDateTime, half_life: float | None
) -> str:
    root = instance.root
    kinds = root.values("ImageType") + item_with_attribute(instance.index, "SeriesType").values(
        "SeriesType"
    )
    lead = _DYNAMIC_LEAD if "DYNAMIC" in kinds else _STATIC_LEAD
    uptake = _Uptake(injected, half_life, lead, root.text("PatientIdentityRemoved") == "YES")
    return root.judge(functools.partial(_timing_problem, uptake), *_SCAN_TIMES)


def _timing_problem(uptake: _Uptake, *values: bytes) -> str:
    """Return what is wrong with the time of injection, or an empty string if nothing is.

    `values` are the raw values of the attributes in `_SCAN_TIMES`.
    """
    acquired, series = _scan_times(*values)
    if not (scanned := acquired or series):
        return ""
    injected, half_life, lead, anonymized = uptake
    seconds = scanned.since(injected)
    if injected.offset == 0 and scanned.offset is None:
        # The injection time is in UTC, and the time zone of the scan is not stated.
        seconds -= max(-_WIDEST_OFFSET, min(seconds, _WIDEST_OFFSET))
    if scanned.day and injected.day:
        if -lead <= seconds <= _longest_uptake(half_life, MOST_HALF_LIVES):
            blank = (
                not injected.clock
                and _longest_uptake(half_life, _GUESSED_HALF_LIVES) < seconds < DAY
            )
            return _MIDNIGHT if blank else ""
        # Anonymizers often shift only one of the two dates. Viewers then use the time of day alone.
        if _is_long_lived(half_life) or not (anonymized or abs(seconds) > _ANONYMIZED_SHIFT):
            return _AFTER if seconds < 0 else _TOO_EARLY
    seconds %= DAY
    if seconds >= DAY - lead or seconds <= _longest_uptake(half_life, _GUESSED_HALF_LIVES):
        return ""
    if not injected.clock:
        return _MIDNIGHT
    if seconds > scanned.clock:
        return _AFTER
    return _TOO_EARLY if seconds > _longest_uptake(half_life, MOST_HALF_LIVES) else ""


def _longest_uptake(half_life: float | None, half_lives: int) -> float:
    """Return the longest plausible time from the injection to the scan, in seconds."""
    return max(half_life * half_lives, _HOUR) if half_life else _ANONYMIZED_SHIFT


def _is_long_lived(half_life: float | None) -> bool:
    return (half_life or 0) >= _LONG_LIVED


def _scan_times(*values: bytes) -> tuple[StatedDateTime | None, StatedDateTime | None]:
    """Return the time of the acquisition and the time of the series.

    A later reconstruction may have overwritten the time of the series.
    """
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

    If Decay Correction is START, the image is corrected to the Series Time. But a later
    reconstruction may overwrite the Series Time. To compute an SUV, software then needs either the
    vendor's private reference time, or both Frame Reference Time and Actual Frame Duration.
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
    # GE counts from the start of the frame, so it needs no duration. If both attributes are
    # missing, the `iod` rules report that.
    from_start = lacking == ["ActualFrameDuration"] and root.text("Manufacturer")[:2] == "GE"
    if (
        len(lacking) == 1
        and not from_start
        and root.judge(_is_series_after_acquisition, *_SCAN_TIMES)
    ):
        message = (
            f"Series Time is after the acquisition, and {names[lacking[0]]} is missing; an SUV "
            "needs it to tell the time that the image is corrected to."
        )
        yield Fault(root, lacking[0], message)


def _has(item: Item, key: Key) -> bool:
    return key in item and not item.is_empty(key)


def _is_series_after_acquisition(*values: bytes) -> bool:
    acquired, series = _scan_times(*values)
    # One second is allowed, because some scanners round the two times differently.
    return bool(acquired and series and series.since(acquired) > 1)
