"""This module checks the correction that defined 53 codes for mammography reports."""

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
    """One of 53 mammography codes, from 111138 to 111341, has the Code Meaning of another code.

    The radiologist reads one diagnosis or recommendation, and the registry counts a different one.
    Only the report's author knows which is right, so the plugin never repairs this.
    """
    # The codes are diagnoses and messages are sent to vendors, so this message quotes no code.
    # The finding's path shows which code is meant.
    for fault in _CODES.mixed_up(instance):
        yield Fault(
            fault.item,
            fault.key,
            "A mammography code carries the meaning of another; code and meaning must agree.",
        )
