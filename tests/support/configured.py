"""This module runs rules that are written in the configuration on an object."""

import io

import pydicom

from orthanc_conformance import schema
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.catalogue import RuleCatalogue
from tests.support.verdicts import NEWER_GROUPS
from tools.objects import image


def policy(*rules, **section):
    """Return a policy with these rules, which are all repaired unless `section` says otherwise.

    A rule that has no id gets one.
    """
    named = [{"Id": f"site-{number}"} | rule for number, rule in enumerate(rules)]
    section = {"Rules": named, "Coerce": ["all"], "Ignore": list(NEWER_GROUPS)} | section
    settings = schema.read(PolicySettings, section)
    return Policy(settings, RuleCatalogue(settings.configured_rules))


def outcome(source, *rules, **section):
    """Inspect and repair `source`, and assert that a second repair changes nothing.

    `source` is a file, or attributes to apply to a CT image.
    """
    chosen = policy(*rules, **section)
    result = inspect(source if isinstance(source, bytes) else image(source), chosen, coerce=True)
    for error in result.failures.values():
        raise error
    if result.repaired:
        again = inspect(result.repaired, chosen, coerce=True)
        assert (again.repaired, again.failures) == (None, {})
    return result


def changed(source, *rules, **section):
    """Return the repaired data set, and assert that every finding was repaired."""
    result = outcome(source, *rules, **section)
    assert result.findings
    assert all(finding.fixed for finding in result.findings), result.findings
    return pydicom.dcmread(io.BytesIO(result.repaired))


def earlier(data_set):
    """Return the earlier values that the latest repair recorded in the data set."""
    return data_set.OriginalAttributesSequence[-1].ModifiedAttributesSequence[0]
