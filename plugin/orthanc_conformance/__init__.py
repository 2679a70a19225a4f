"""Checks, repairs and refuses faulty DICOM inside Orthanc.

The names in `__all__` are the public interface. The modules of this package are not.
"""

from collections.abc import Iterable

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault, Rule, rule
from orthanc_conformance.version import __version__

__all__ = ["Fault", "Instance", "Item", "Rule", "__version__", "register", "rule"]


def register(*, rules: Iterable[Rule] = ()) -> None:
    """Install the plugin into the Orthanc that runs this script, with a site's own `rules`.

    Call it before the script registers callbacks of its own; they then run beside ours.
    """
    from orthanc_conformance.host.plugin import install

    install(rules)
