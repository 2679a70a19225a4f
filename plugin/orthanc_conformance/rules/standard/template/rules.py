"""This module has the rules of the group `template`."""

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

    Either the device sent the report before it was filled in, or a system on the way removed the
    content. A report is not checked if it declares a template that the plugin does not know.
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

    Registries and viewers look up each item by its concept name. If an item is missing, they drop
    the irradiation event or the whole report. A conditional item is required only if the report
    shows that its condition is met.
    """
    return _faults(instance, TemplateProblemKind.MISSING)


@rule("template-newer-item", "note", needs=_CONTENT, reference=_REFERENCE)
def newer_item(instance: Instance) -> Iterator[Fault]:
    """A report lacks a content item that the current template requires, but earlier editions did
    not.

    A report does not say which edition of the standard it follows, so the report may be correct.
    Examples of such items are the UID of a participating device, and the number of pulses, the tube
    current and the exposure time of a projection X-ray event.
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
    """A content item has the wrong multiplicity, value type or relationship, or is not allowed
    there.

    If an item is repeated, readers differ in which one they use. They may also ignore an item that
    has the wrong value type. An extensible template allows items with any further concept name. The
    rule also reports a document title that is not the title of the template.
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
    """A coded value is not among the codes that its template or a non-extensible context group
    allows.

    Software that must tell yes from no, or left from right, knows only these codes. The rule
    accepts the codes of earlier editions too, and it accepts any code where the context group is
    extensible.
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
    """A number is not in the unit that its template requires.

    Receivers assume the unit of the template. For example, they read a dose-area product in dGy.cm2
    as 100,000 times too high. The plugin does not convert the number, because the number may be
    right and only the unit wrong.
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
    """A number is in the unit that its template requires, but the unit is spelled differently.

    An example is ml in place of cm3. Receivers still read the value correctly. A spelling that is
    not valid UCUM, such as `mGycm`, is reported by `cp323-invalid-unit` instead.
    """
    return _faults(instance, TemplateProblemKind.SPELLING)


@rule("template-total", "warning", needs=_CONTENT, reference="PS3.16 TID 10002 and 10012")
def total(instance: Instance) -> Iterator[Fault]:
    """A total in a dose report is not the sum of its irradiation events.

    A registry then has two different doses for one examination. Often the cause is a lost event.
    The rule compares the number of CT events, the DLP, the dose-area product, the dose at the
    reference point and the glandular dose. It allows a difference of 1%, plus the rounding of each
    number.
    """
    return instance.shared(DoseRegistryCheck).disagreements()


@rule("template-event-uid", "error", needs=_CONTENT, reference="PS3.16 TID 10003 and 10013")
def event_uid(instance: Instance) -> Iterator[Fault]:
    """Two irradiation events of a dose report have the same Irradiation Event UID.

    A registry keeps one event for each UID, so it loses the dose of the other event. A registry
    that keeps both may count one event twice.
    """
    for item in instance.shared(DoseRegistryCheck).repeated_uids:
        yield Fault(item, "UID", "An earlier event of this report has this Irradiation Event UID.")
