"""This package is a plugin that checks, repairs and refuses faulty DICOM inside Orthanc.

The names in `__all__` are the public interface. The modules of this package are private.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from typing import TYPE_CHECKING

from orthanc_conformance.version import __version__

if TYPE_CHECKING:
    from orthanc_conformance.dicom.item import Item
    from orthanc_conformance.rules.instance import Instance
    from orthanc_conformance.rules.rule import Fault, Rule, rule

__all__ = ["Fault", "Instance", "Item", "Rule", "__version__", "register", "rule"]

# These names are imported on first use, so that `--help` does not load the DICOM dictionary.
_MODULES = {"Item": "dicom.item", "Instance": "rules.instance"} | dict.fromkeys(
    ("Fault", "Rule", "rule"), "rules.rule"
)

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def register(*, rules: Iterable[Rule] = ()) -> None:
    """Install the plugin into the Orthanc that runs this script, with a site's own `rules`.

    Call this function before the script registers callbacks of its own. The script's callbacks then
    run in addition to the plugin's.
    """
    from orthanc_conformance.host.plugin import install

    install(rules)
