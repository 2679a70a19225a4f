"""The correction that defined 53 codes for mammography reports."""

from collections.abc import Iterator

from orthanc_conformance.dicom import uid
from orthanc_conformance.rules.corrections.meanings import CodeMeanings
from orthanc_conformance.rules.examples import coded, finding, report
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Example, Fault, rule

_CODES = CodeMeanings("mammography")


def _pathology(meaning: str) -> Example:
    item = finding("CODE", ConceptCodeSequence=coded("111341", "DCM", meaning))
    return report(uid.ComprehensiveSRStorage, item)


@rule(
    "mammo-code-meaning",
    "warning",
    needs=["CodingSchemeDesignator"],
    reference="PS3.16 Annex D",
    bad=_pathology("Intraductal carcinoma, low grade"),
    good=_pathology("Intraductal carcinoma, high grade"),
)
def code_meaning(instance: Instance) -> Iterator[Fault]:
    """One of 53 mammography codes, from 111138 to 111341, carries the meaning of another.

    The radiologist reads one diagnosis or recommendation, and the registry counts another.
    Only the author knows which is right, so this is never repaired.
    """
    # The codes are diagnoses, and messages leave the hospital: the path tells which is meant.
    for fault in _CODES.mixed_up(instance):
        yield Fault(
            fault.item,
            fault.key,
            "A mammography code carries the meaning of another; code and meaning must agree.",
        )
