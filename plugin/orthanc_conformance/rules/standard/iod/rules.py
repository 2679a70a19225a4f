"""The rules of the `iod` group, which share one survey of the object."""

from collections.abc import Iterator

from orthanc_conformance.rules.examples import coded
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import DeferredRepair, Fault, rule
from orthanc_conformance.rules.standard.iod.repair import added_empty
from orthanc_conformance.rules.standard.iod.survey import survey
from orthanc_conformance.rules.standard.iod.verdict import IodProblemKind

_MALFORMED = ("encoding", "value", "pixel")
_PROCEDURE = coded("CTHEAD", "99LOCAL", "CT of the head")
_LONG_CODE = {"CodingSchemeDesignator": "99LOCAL", "CodeMeaning": "CT of the head"}
_STEP = {"ReferencedSOPClassUID": "1.2.840.10008.3.1.2.3.3", "ReferencedSOPInstanceUID": "2.25.1"}


def _faults(instance: Instance, kind: IodProblemKind) -> Iterator[Fault]:
    found = instance.shared(survey)
    for problem, items in found.items():
        if problem.kind is kind:
            is_repairable = kind is IodProblemKind.TYPE2_MISSING
            repair = DeferredRepair(added_empty, problem, found) if is_repairable else ()
            yield Fault(items[0], problem.tag, problem.message, repair, repeats=items[1:])


@rule(
    "iod-type1-missing",
    "error",
    defers_to=["template"],
    bad={"ImageOrientationPatient": None},
    good={"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]},
)
def type1_missing(instance: Instance) -> Iterator[Fault]:
    """A functional group or an attribute of Type 1, or 1C with its condition met, is missing.

    Receivers count on these. Without one they refuse the object, misfile it or show it wrongly.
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

    To a receiver it is as good as missing. De-identification often leaves attributes like this.
    """
    return _faults(instance, IodProblemKind.TYPE1_EMPTY)


@rule(
    "iod-type2-missing",
    "warning",
    repair="Adds the attribute with no value, unless that would put another at fault.",
    bad={"PatientBirthDate": None},
    good={"PatientBirthDate": ""},
)
def type2_missing(instance: Instance) -> Iterator[Fault]:
    """An attribute of Type 2, or of Type 2C with its condition met, is missing.

    It must be present, and is empty where its value is unknown. Strict receivers refuse an object
    that lacks it.
    """
    return _faults(instance, IodProblemKind.TYPE2_MISSING)


@rule(
    "iod-conditional-empty",
    "warning",
    defers_to=["template"],
    bad={"RequestAttributesSequence": [{"RequestedProcedureID": ""}]},
    good={"RequestAttributesSequence": [{"RequestedProcedureID": "1"}]},
)
def conditional_empty(instance: Instance) -> Iterator[Fault]:
    """An attribute of Type 1C is empty, and its condition is not known to be met.

    Either it is required and needs a value, or it should have been left out.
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

    Unlike Defined Terms these may not be extended, so a receiver has no meaning for another.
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
    """A sequence has more or fewer items, or an attribute fewer values, than its module wants.

    Receivers read the first item where one is expected, and silently drop the others.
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
    """An attribute contradicts another, or a functional group is in the wrong place or in two.

    Such as a report that cites an image which its evidence does not list, or a frame of a segment
    that is not defined. Receivers differ in which of the two statements they believe.
    """
    return _faults(instance, IodProblemKind.CONSTRAINT)


@rule(
    "iod-not-expected",
    "note",
    bad={"BodyPartExamined": "BRAIN", "Laterality": "L"},
    good={"BodyPartExamined": "KNEE", "Laterality": "L"},
)
def not_expected(instance: Instance) -> Iterator[Fault]:
    """A conditional attribute is present though its condition is not met.

    It does no harm, but the standard wants it left out, and it may point to another mistake.
    """
    return _faults(instance, IodProblemKind.NOT_EXPECTED)
