"""This module runs the built-in rules and their repairs on an object."""

import functools
import io
import re

import pydicom

from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.catalogue import RuleCatalogue
from tools.objects import image

CATALOGUE = RuleCatalogue()
# Most tests build only as much of an object as they need, so these groups are off unless named.
NEWER_GROUPS = tuple(sorted({rule.group for rule in CATALOGUE.newer}))


@functools.cache
def _policy(coerce, assume_encoding, also):
    named = {re.split("[-:]", selector)[0] for selector in (*coerce, *also)}
    ignore = () if "all" in also else tuple(set(NEWER_GROUPS) - named)
    settings = PolicySettings(coerce=coerce, ignore=ignore, assume_encoding=assume_encoding)
    return Policy(settings, CATALOGUE)


def inspected(source, *coerce, assume_encoding=None, also=()):
    """Inspect `source`, which is a file or attributes to apply to a CT image. No rule may raise.

    The corrections run, and so do the newer groups that `coerce` or `also` names. `also` may
    contain "all".
    """
    data = source if isinstance(source, bytes) else image(source)
    result = inspect(data, _policy(coerce, assume_encoding, tuple(also)), coerce=True)
    for error in (result.failures | result.minor_failures).values():
        raise error
    return result


def findings(source, *also):
    return inspected(source, also=also).findings


def broken(source, *also):
    """Return the id of the rule of each finding."""
    return [finding.rule for finding in findings(source, *also)]


def repaired(source, selector="all"):
    """Return the repaired data set, or None if nothing changed. Assert that no finding is left."""
    result = inspected(source, selector)
    if result.repaired is None:
        return None
    again = inspected(result.repaired, selector)
    assert (again.findings, again.repaired) == ([], None)
    return pydicom.dcmread(io.BytesIO(result.repaired))
