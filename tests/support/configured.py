"""What the rules of a configuration make of an object."""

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
    """Each rule gets an id if it has none, and all are repaired unless `section` says otherwise."""
    named = [{"Id": f"site-{number}"} | rule for number, rule in enumerate(rules)]
    section = {"Rules": named, "Coerce": ["all"], "Ignore": list(NEWER_GROUPS)} | section
    settings = schema.read(PolicySettings, section)
    return Policy(settings, RuleCatalogue(settings.configured_rules))


def outcome(source, *rules, **section):
    """`source` is a file, or attributes on top of a CT image. A second repair must do nothing."""
    chosen = policy(*rules, **section)
    result = inspect(source if isinstance(source, bytes) else image(source), chosen, coerce=True)
    for error in result.failures.values():
        raise error
    if result.repaired:
        again = inspect(result.repaired, chosen, coerce=True)
        assert (again.repaired, again.failures) == (None, {})
    return result


def changed(source, *rules, **section):
    """The repaired data set, which must have no finding left."""
    result = outcome(source, *rules, **section)
    assert result.findings
    assert all(finding.fixed for finding in result.findings), result.findings
    return pydicom.dcmread(io.BytesIO(result.repaired))


def earlier(data_set):
    return data_set.OriginalAttributesSequence[-1].ModifiedAttributesSequence[0]
