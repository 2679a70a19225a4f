"""This module provides the element and UID registries of PS3.6, from pydicom's data.

Importing pydicom takes as long as checking a hundred files, because it also imports its pixel
decoders and an HTTP client. Its two data modules import nothing, so they are loaded without their
package.
"""

import functools
import importlib
import importlib.machinery
import importlib.util
import sys
from types import ModuleType
from typing import NamedTuple

# An element's entry has the VR, the VM, the name, "Retired" or "", and the keyword.
RawDictionaryEntry = tuple[str, str, str, str, str]


class RegisteredUid(NamedTuple):
    """A `RegisteredUid` is one entry of the standard's registry of UIDs."""

    name: str
    type: str = ""
    info: str = ""
    retired: str = ""
    keyword: str = ""


def _data(name: str) -> ModuleType:
    """Load one of pydicom's data modules, without importing pydicom if that can be avoided."""
    package = None if "pydicom" in sys.modules else importlib.util.find_spec("pydicom")
    folders = package and package.submodule_search_locations
    spec = importlib.machinery.PathFinder.find_spec(name, folders) if folders else None
    if not (spec and spec.loader):
        return importlib.import_module(f"pydicom.{name}")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


_elements = _data("_dicom_dict")
ELEMENTS: dict[int, RawDictionaryEntry] = _elements.DicomDictionary
UIDS: dict[str, RawDictionaryEntry] = _data("_uid_dict").UID_dictionary


def entry_of(tag: int) -> RawDictionaryEntry | None:
    """Return the dictionary entry of a tag, or None if the tag is private or unknown.

    Tags of repeating groups, such as overlays, are found too.
    """
    return ELEMENTS.get(tag) or (None if tag & 0x10000 else _repeating(tag))


def registered(uid: str) -> RegisteredUid:
    """Return the registry entry of a UID. For an unknown UID, the name is the UID itself."""
    return RegisteredUid(*UIDS.get(uid, (uid,)))


def _repeating(tag: int) -> RawDictionaryEntry | None:
    return next((entry for fixed, mask, entry in _patterns() if tag & mask == fixed), None)


@functools.cache
def _patterns() -> list[tuple[int, int, RawDictionaryEntry]]:
    """Return each repeating tag, such as 60xx3000, as its fixed digits, their mask and
    its entry.
    """
    return [
        (int(text.replace("x", "0"), 16), int("".join("F0"[c == "x"] for c in text), 16), entry)
        for text, entry in _elements.RepeatersDictionary.items()
    ]
