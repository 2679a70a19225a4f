"""This module prepares worklist answers so that they pass Orthanc's own filter unharmed.

On its own port, Orthanc matches each sequence item of an answer against the query once more, as
plain text, and drops the items that fail. That filter does not understand multiple values or the
precision of a time. It also matches on the Protocol Context, and treats an empty sequence as a
mismatch.
"""

from orthanc_conformance.dicom.keyword_tags import STEPS, Tags, sequence, text, vr_of
from orthanc_conformance.worklist.matching import value_test, wildcard_test


def prepare(keys: Tags, answer: Tags, *, exact_case: bool) -> Tags | None:
    """Return an equivalent of `answer` that passes the filter, or None if its step cannot pass.

    `exact_case` is Orthanc's option CaseSensitivePN.
    """
    prepared = {
        keyword: _items(keys, keyword, value, exact_case) if isinstance(value, list) else value
        for keyword, value in answer.items()
    }
    return None if answer.get(STEPS) and not prepared[STEPS] else prepared


def _items(keys: Tags, keyword: str, items: list[Tags], exact_case: bool) -> list[Tags]:
    wanted = next(iter(sequence(keys, keyword)), None)
    if not wanted:
        return items
    return [kept for item in items if (kept := _item(wanted, item, exact_case)) is not None]


def _item(keys: Tags, item: Tags, exact_case: bool) -> Tags | None:
    kept: Tags = {}
    for keyword, value in item.items():
        key = text(keys, keyword)
        if isinstance(value, list):
            items = _items(keys, keyword, value, exact_case)
            # An absent sequence passes where an empty one would not.
            if items or not any(sequence(keys, keyword)):
                kept[keyword] = items
        elif not key.strip("*"):
            kept[keyword] = value
        elif (passing := _passing(keyword, key, value, exact_case)) is not None:
            kept[keyword] = passing
        else:
            return None
    return kept


def _passing(keyword: str, key: str, value: str, exact_case: bool) -> str | None:
    """Return a spelling of `value` that passes Orthanc's filter, or None if there is none."""
    vr = vr_of(keyword)
    spellings = [value, *value.split("\\")]
    if vr == "TM" and value:
        full = value.ljust(6, "0")
        spellings += [full[:n] for n in (6, 4, 2) if not full[n:].strip("0.")]
    elif vr == "PN":
        spellings += [*value.split("="), value.rstrip("^") + "^"]
    elif vr == "DS" and value_test(keyword, key)(value):
        spellings.append(key)
    return next((each for each in spellings if _passes(vr, key, each, exact_case)), None)


def _passes(vr: str, key: str, value: str, exact_case: bool) -> bool:
    """Return whether Orthanc's filter takes `value` as a match for `key`."""
    if vr in ("DA", "DT", "TM") and "-" in key:
        low, _, high = key.partition("-")
        return low <= value and (not high or value <= high)
    if vr == "PN" and not exact_case:
        key, value = key.upper(), value.upper()
    return value in key.split("\\") if "\\" in key else wildcard_test(key)(value)
