"""This module has the `iod` rules. They share the result of one pass over the object."""

from collections.abc import Iterator

from orthanc_conformance.rules.examples import coded
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import DeferredRepair, Fault, rule
from orthanc_conformance.rules.standard.iod.repair import add_empty_attribute
from orthanc_conformance.rules.standard.iod.verdict import IodProblemKind
from orthanc_conformance.rules.standard.iod.walk import find_problems

_MALFORMED = ("encoding", "value", "pixel")
_PROCEDURE = coded("CTHEAD", "99LOCAL", "CT of the head")
_LONG_CODE = {"CodingSchemeDesignator": "99LOCAL", "CodeMeaning": "CT of the head"}
_STEP = {"ReferencedSOPClassUID": "1.2.840.10008.3.1.2.3.3", "ReferencedSOPInstanceUID": "2.25.1"}


def _faults(instance: Instance, *kinds: IodProblemKind) -> Iterator[Fault]:
    found = instance.shared(find_problems)
    for problem, items in found.items():
        if problem.kind in kinds:
            is_repairable = problem.kind is IodProblemKind.TYPE2_MISSING
            repair = DeferredRepair(add_empty_attribute, problem, found) if is_repairable else ()
            yield Fault(items[0], problem.tag, problem.message, repair, repeats=items[1:])


@rule(
    "iod-type1-missing",
    "error",
    defers_to=["template"],
    bad={"ImageOrientationPatient": None},
    good={"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]},
)
def type1_missing(instance: Instance) -> Iterator[Fault]:
    """A required functional group or Type 1 attribute is missing.

    Receivers rely on these attributes. Without one, they refuse the object, file it in the wrong
    place or show it wrongly. The rule also reports a missing Type 1C attribute whose condition is
    met.
    """
    return _faults(instance, IodProblemKind.TYPE1_MISSING)


@rule(
    "iod-type1-empty",
    "error",
    bad={"ProcedureCodeSequence": coded("", "99LOCAL", "CT of the head")},
    good={"ProcedureCodeSequence": _PROCEDURE},
)
def type1_empty(instance: Instance) -> Iterator[Fault]:
    """An attribute of Type 1, or of Type 1C with its condition met, has no value or no item.

    For a receiver, this is the same as a missing attribute. De-identification often leaves
    attributes empty in this way.
    """
    return _faults(instance, IodProblemKind.TYPE1_EMPTY)


@rule(
    "iod-type2-missing",
    "warning",
    repair="Adds the attribute with no value. It is not added if another attribute shows that its "
    "value is known, if an empty value would make a statement that may be false, or if its "
    "presence could break the condition of another attribute.",
    bad={"PatientBirthDate": None},
    good={"PatientBirthDate": ""},
)
def type2_missing(instance: Instance) -> Iterator[Fault]:
    """An attribute of Type 2, or of Type 2C with its condition met, is missing.

    Such an attribute must be present, but it may be empty if its value is unknown. Strict receivers
    refuse an object that lacks the attribute.
    """
    return _faults(instance, IodProblemKind.TYPE2_MISSING, IodProblemKind.TYPE2_VALUE_MISSING)


@rule(
    "iod-conditional-empty",
    "warning",
    defers_to=["template"],
    bad={"RequestAttributesSequence": [{"RequestedProcedureID": ""}]},
    good={"RequestAttributesSequence": [{"RequestedProcedureID": "1"}]},
)
def conditional_empty(instance: Instance) -> Iterator[Fault]:
    """An attribute of Type 1C is empty, and its condition is not known to be met.

    If the condition is met, the attribute needs a value. If it is not met, the device should have
    left the attribute out.
    """
    return _faults(instance, IodProblemKind.CONDITIONAL_EMPTY)


@rule(
    "iod-enumerated-value",
    "warning",
    defers_to=_MALFORMED,
    bad={"PatientSex": "U"},
    good={"PatientSex": "O"},
)
def enumerated_value(instance: Instance) -> Iterator[Fault]:
    """A value is not one of the Enumerated Values that its module allows.

    Unlike Defined Terms, Enumerated Values may not be extended. So a receiver does not know what
    any other value means.
    """
    return _faults(instance, IodProblemKind.ENUMERATED_VALUE)


@rule(
    "iod-count",
    "warning",
    defers_to=_MALFORMED,
    bad={"ReferencedPerformedProcedureStepSequence": [_STEP, _STEP]},
    good={"ReferencedPerformedProcedureStepSequence": [_STEP]},
)
def count(instance: Instance) -> Iterator[Fault]:
    """A sequence has too many or too few items for its module, or an attribute has too few values.

    A receiver that expects one item reads the first item and silently drops the others.
    """
    return _faults(instance, IodProblemKind.COUNT)


@rule(
    "iod-constraint",
    "warning",
    defers_to=_MALFORMED,
    bad={"ProcedureCodeSequence": [_LONG_CODE | {"LongCodeValue": "CTHEAD"}]},
    good={"ProcedureCodeSequence": [_LONG_CODE | {"LongCodeValue": "CT-HEAD-WITHOUT-CONTRAST"}]},
)
def constraint(instance: Instance) -> Iterator[Fault]:
    """An attribute contradicts another, or a functional group is in the wrong sequence or in both.

    For example, a report cites an image that is not in its lists of evidence, or a frame refers to
    a segment that is not defined. A functional group must be either shared or per frame. Receivers
    differ in which of two contradicting statements they trust.
    """
    return _faults(instance, IodProblemKind.CONSTRAINT)


@rule(
    "iod-not-expected",
    "note",
    bad={"BodyPartExamined": "BRAIN", "Laterality": "L"},
    good={"BodyPartExamined": "KNEE", "Laterality": "L"},
)
def not_expected(instance: Instance) -> Iterator[Fault]:
    """A conditional attribute is present although its condition is not met.

    The attribute does no harm, but the standard says that it must be left out. It may also be a
    sign of another mistake.
    """
    return _faults(instance, IodProblemKind.NOT_EXPECTED)
