"""The rules of the group `template`."""

from collections.abc import Iterator

from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.report_iods import report_iod
from orthanc_conformance.rules.rule import Fault, rule
from orthanc_conformance.rules.standard.template import choice
from orthanc_conformance.rules.standard.template.examples import (
    DESCRIPTION,
    IMAGE,
    key_objects,
    observer,
    slice_thickness,
)
from orthanc_conformance.rules.standard.template.placing import TemplateProblemKind
from orthanc_conformance.rules.standard.template.registry import DoseRegistryCheck
from orthanc_conformance.rules.standard.template.report import TemplateCheck

_CONTENT = ["ContentSequence"]
_REFERENCE = "PS3.16 Annex A"


def _faults(instance: Instance, *kinds: TemplateProblemKind) -> Iterator[Fault]:
    for kind in kinds:
        yield from instance.shared(TemplateCheck).faults[kind]


@rule(
    "template-no-content",
    "error",
    needs=["ValueType"],
    reference="PS3.3 C.17.3",
    bad=key_objects(),
    good=key_objects(IMAGE),
)
def no_content(instance: Instance) -> Iterator[Fault]:
    """A report has a title and nothing else.

    The device sent it before it was filled in, or something on the way stripped it. A report
    that declares a template which is unknown here is not judged.
    """
    root = instance.root
    empty = report_iod(instance) and not root.items("ContentSequence")
    if empty and (instance.shared(choice.root_template) or not any(choice.declared(root))):
        yield Fault(root, "ContentSequence", "The report has no content below its title.")


@rule(
    "template-missing-item",
    "error",
    needs=_CONTENT,
    reference=_REFERENCE,
    bad=key_objects(DESCRIPTION),
    good=key_objects(DESCRIPTION, IMAGE),
)
def missing_item(instance: Instance) -> Iterator[Fault]:
    """A report lacks a content item that its template requires.

    Registries and viewers look each item up by its concept, and drop the event or the report that
    lacks one. A conditional item is required only if the report shows that its condition holds.
    """
    return _faults(instance, TemplateProblemKind.MISSING)


@rule("template-newer-item", "note", needs=_CONTENT, reference=_REFERENCE)
def newer_item(instance: Instance) -> Iterator[Fault]:
    """A report lacks a content item that today's template requires, and earlier ones did not.

    A report does not say which edition it follows, so it may be right. Such are the UID of a
    participating device, and the pulses, tube current and time of a projection X-ray event.
    """
    return _faults(instance, TemplateProblemKind.NEWER)


@rule(
    "template-structure",
    "warning",
    needs=_CONTENT,
    reference=_REFERENCE,
    bad=key_objects(DESCRIPTION, DESCRIPTION, IMAGE),
    good=key_objects(DESCRIPTION, IMAGE),
)
def structure(instance: Instance) -> Iterator[Fault]:
    """A content item has the wrong multiplicity, value type or relationship, or has no place.

    Readers differ on which of two items they take, and may pass over one of another type. An
    extensible template takes any further concept. The title must be the template's too.
    """
    kinds = (
        TemplateProblemKind.TITLE,
        TemplateProblemKind.NUMBER,
        TemplateProblemKind.VALUE_TYPE,
        TemplateProblemKind.RELATIONSHIP,
        TemplateProblemKind.EXTRA,
    )
    yield from _faults(instance, *kinds)
    message = "Accumulated X-Ray Dose Data is repeated; TID 10001 allows it once for each plane."
    for item in instance.shared(DoseRegistryCheck).repeated_planes():
        yield Fault(item, None, message)


@rule(
    "template-code",
    "warning",
    needs=_CONTENT,
    reference=_REFERENCE,
    bad=key_objects(*observer("P", "99ACME"), IMAGE),
    good=key_objects(*observer("121006", "DCM"), IMAGE),
)
def code(instance: Instance) -> Iterator[Fault]:
    """A coded value is outside the values that its template enumerates, or a closed context group.

    Software that tells yes from no, or left from right, knows only those codes. The codes of
    earlier editions count as members, and a group that may be extended takes any code.
    """
    return _faults(instance, TemplateProblemKind.CODE)


@rule(
    "template-unit",
    "error",
    needs=_CONTENT,
    reference=_REFERENCE,
    bad=slice_thickness("cm"),
    good=slice_thickness("mm"),
)
def unit(instance: Instance) -> Iterator[Fault]:
    """A number is in another unit than its template requires.

    Receivers take the unit from the template, so a dose-area product in dGy.cm2 is read 100,000
    times too high. Nothing is rescaled: the number may be right and the unit wrong.
    """
    return _faults(instance, TemplateProblemKind.UNIT)


@rule(
    "template-unit-spelling",
    "note",
    needs=_CONTENT,
    reference=_REFERENCE,
    bad=slice_thickness("mm{slice}"),
    good=slice_thickness("mm"),
)
def unit_spelling(instance: Instance) -> Iterator[Fault]:
    """A number is in its template's unit, spelt in another way.

    The value is read rightly, as with ml for cm3. A spelling that is not UCUM at all, such as
    `mGycm`, is left to `cp323-invalid-unit`.
    """
    return _faults(instance, TemplateProblemKind.SPELLING)


@rule("template-total", "warning", needs=_CONTENT, reference="PS3.16 TID 10002 and 10012")
def total(instance: Instance) -> Iterator[Fault]:
    """A total in a dose report is not the sum of its irradiation events.

    A registry then has two doses for one examination; often an event is lost. Compared are the
    number of CT events, DLP, dose-area product, dose at the reference point and glandular dose.
    Allowed are 1% and the rounding of each number.
    """
    return instance.shared(DoseRegistryCheck).disagreements()


@rule("template-event-uid", "error", needs=_CONTENT, reference="PS3.16 TID 10003 and 10013")
def event_uid(instance: Instance) -> Iterator[Fault]:
    """Two irradiation events of a dose report have one Irradiation Event UID.

    A registry keeps one event for each UID, so it loses the other's dose, or else counts one
    event twice.
    """
    for item in instance.shared(DoseRegistryCheck).repeated_uids:
        yield Fault(item, "UID", "An earlier event of this report has this Irradiation Event UID.")
