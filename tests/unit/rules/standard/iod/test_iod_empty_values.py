"""These tests cover the missing Type 2 attributes that the repair must not add empty."""

import pytest
from pydicom import uid

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.inspection_cache import InspectionCache
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from tests.support.verdicts import CATALOGUE, inspected
from tools.objects import code, image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CODE = [code("1", "99X", "Something")]
CR = uid.ComputedRadiographyImageStorage
DX = uid.DigitalXRayImageStorageForPresentation
XA = uid.XRayAngiographicImageStorage
MPR = uid.GrayscalePlanarMPRVolumetricPresentationStateStorage
PHOTOGRAPH = {"SOPClassUID": uid.OphthalmicPhotography8BitImageStorage}


def repair_of(attributes, keyword):
    """Return the finding about the attribute, and whether the repaired object has the attribute."""
    result = inspected(attributes | {"PatientSex": None}, "iod")
    (finding,) = [f for f in result.findings if f.attribute == keyword]
    assert finding.rule == "iod-type2-missing"
    with ElementIndex(result.repaired) as index:
        return finding, bool(index.find(keyword))


@pytest.mark.parametrize("is_known", [True, False])
@pytest.mark.parametrize(
    ("sop_class", "keyword", "other", "value"),
    [
        (DX, "AnatomicRegionSequence", "BodyPartExamined", "CHEST"),
        (CR, "BodyPartExamined", "AnatomicRegionSequence", CODE),
        (CR, "ViewPosition", "ViewCodeSequence", CODE),
        (MPR, "ViewCodeSequence", "ViewPosition", "AP"),
        (uid.CTImageStorage, "ContrastBolusAgent", "ContrastBolusAgentSequence", CODE),
        (
            uid.PositronEmissionTomographyImageStorage,
            "AcquisitionDate",
            "AcquisitionDateTime",
            "20270105",
        ),
        (uid.EncapsulatedPDFStorage, "AcquisitionDateTime", "AcquisitionDate", "20270105"),
        (XA, "Exposure", "ExposureInuAs", "1500"),
        (XA, "ExposureTime", "ExposureTimeInuS", "1500"),
        (XA, "XRayTubeCurrent", "XRayTubeCurrentInuA", "1500"),
    ],
)
def test_an_attribute_is_added_only_if_its_value_is_unknown(
    sop_class, keyword, other, value, is_known
):
    attributes = {"SOPClassUID": sop_class, keyword: None, other: value if is_known else value[:0]}
    finding, is_added = repair_of(attributes, keyword)
    assert is_added is not is_known
    assert ("It needs a value" in finding.message) is is_known


@pytest.mark.parametrize(
    ("attributes", "keyword"),
    [
        ({"BodyPartExamined": "KNEE"}, "Laterality"),
        (PHOTOGRAPH, "EmmetropicMagnification"),
        (PHOTOGRAPH, "IntraOcularPressure"),
        (PHOTOGRAPH, "RefractiveStateSequence"),
        ({"SOPClassUID": "1.2.840.10008.5.1.4.1.1.201.1"}, "ScopeOfInventorySequence"),
        ({"SOPClassUID": XA, "MaskSubtractionSequence": [{"MaskOperation": "TID"}]}, "TIDOffset"),
        (
            {
                "SOPClassUID": uid.EnhancedCTImageStorage,
                "SharedFunctionalGroupsSequence": [{"ContrastBolusUsageSequence": [{}]}],
            },
            "ContrastBolusAgentDetected",
        ),
    ],
)
def test_an_attribute_that_makes_a_statement_by_being_empty_is_never_added(attributes, keyword):
    finding, is_added = repair_of(attributes, keyword)
    assert (finding.fixed, is_added) == (False, False)
    assert "It may be empty only if" in finding.message


def test_the_inspection_cache_tells_a_known_value_from_an_unknown_one():
    policy = Policy(PolicySettings(coerce=("iod",)), CATALOGUE)
    cache = InspectionCache(policy)
    series = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2"}
    series |= {"SOPClassUID": uid.PositronEmissionTomographyImageStorage}
    for moment in ["", "", "", "20270105", "20270106", "20270107", ""]:
        data = image(series | {"AcquisitionDateTime": moment})
        findings = cache.inspect(data, coerce=True).findings
        assert findings == inspect(data, policy, coerce=True).findings
        assert [f.fixed for f in findings if f.path == "AcquisitionDate"] == [not moment]
