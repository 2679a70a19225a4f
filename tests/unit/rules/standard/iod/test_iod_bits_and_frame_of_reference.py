"""These tests cover the bits that an IOD allows, and the Frame of Reference of RT objects."""

import pytest
from pydicom import uid

from tests.support.verdicts import findings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PET = uid.PositronEmissionTomographyImageStorage
UID, INDICATOR = "FrameOfReferenceUID", "PositionReferenceIndicator"
OPTIONAL = [uid.RTStructureSetStorage, uid.RTPlanStorage, uid.RTImageStorage]
MANDATORY = [
    uid.RTDoseStorage,
    uid.RTIonPlanStorage,
    uid.RTRadiationSetStorage,
    uid.CArmPhotonElectronRadiationStorage,
    uid.EnhancedRTImageStorage,
]


def about(attributes, *keywords):
    found = findings(attributes, "iod", "pixel")
    return [(f.rule, f.path) for f in found if f.attribute in keywords]


def about_bits(sop_class, allocated, stored):
    bits = {"BitsAllocated": allocated, "BitsStored": stored, "HighBit": stored - 1}
    return about({"SOPClassUID": sop_class} | bits, *bits)


@pytest.mark.parametrize(
    ("sop_class", "allocated", "good", "bad"),
    [
        (PET, 16, 16, 12),
        (uid.NuclearMedicineImageStorage, 16, 16, 15),
        (uid.NuclearMedicineImageStorage, 8, 8, 7),
        (uid.UltrasoundImageStorage, 8, 8, 6),
        (uid.UltrasoundMultiFrameImageStorage, 8, 8, 6),
        (uid.EnhancedUSVolumeStorage, 16, 16, 12),
        (uid.RTDoseStorage, 32, 32, 16),
        (uid.EnhancedRTImageStorage, 16, 16, 12),
        (uid.EnhancedContinuousRTImageStorage, 16, 16, 12),
        (uid.VLWholeSlideMicroscopyImageStorage, 16, 16, 12),
        (uid.OphthalmicThicknessMapStorage, 16, 16, 12),
        (uid.CornealTopographyMapStorage, 16, 16, 12),
        (uid.OphthalmicPhotography8BitImageStorage, 8, 8, 7),
        (uid.OphthalmicPhotography16BitImageStorage, 16, 16, 12),
        (uid.WideFieldOphthalmicPhotographyStereographicProjectionImageStorage, 16, 16, 12),
        (uid.WideFieldOphthalmicPhotography3DCoordinatesImageStorage, 16, 16, 12),
        (uid.OphthalmicOpticalCoherenceTomographyEnFaceImageStorage, 16, 12, 10),
        (uid.IntravascularOpticalCoherenceTomographyImageStorageForProcessing, 16, 12, 10),
        (uid.EnhancedPETImageStorage, 16, 16, 12),
        (uid.EnhancedCTImageStorage, 16, 12, 14),
        (uid.EnhancedMRImageStorage, 16, 12, 14),
        (uid.EnhancedXAImageStorage, 16, 9, 8),
        (uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage, 16, 9, 8),
    ],
)
def test_bits_stored_is_restricted_by_the_iod(sop_class, allocated, good, bad):
    assert about_bits(sop_class, allocated, good) == []
    assert about_bits(sop_class, allocated, bad) == [("iod-enumerated-value", "BitsStored")]


@pytest.mark.parametrize(
    "sop_class", [uid.CTImageStorage, uid.MRImageStorage, uid.SecondaryCaptureImageStorage]
)
def test_other_iods_may_leave_bits_unused(sop_class):
    assert about_bits(sop_class, 16, 13) == []


def test_one_wrong_number_of_bits_is_one_finding():
    assert about_bits(PET, 16, 32) == [("pixel-description", "BitsStored")]
    assert about_bits(PET, 32, 32) == [("iod-enumerated-value", "BitsAllocated")]


@pytest.mark.parametrize("sop_class", OPTIONAL + MANDATORY)
def test_an_absent_frame_of_reference_is_reported_only_where_it_is_mandatory(sop_class):
    both = [("iod-type1-missing", UID), ("iod-type2-missing", INDICATOR)]
    found = about({"SOPClassUID": sop_class, UID: None, INDICATOR: None}, UID, INDICATOR)
    assert found == (both if sop_class in MANDATORY else [])


@pytest.mark.parametrize("sop_class", OPTIONAL + MANDATORY)
@pytest.mark.parametrize(
    ("keyword", "value", "rule"),
    [
        (UID, None, "iod-type1-missing"),
        (UID, "", "iod-type1-empty"),
        (INDICATOR, None, "iod-type2-missing"),
    ],
)
def test_an_incomplete_frame_of_reference_is_always_reported(sop_class, keyword, value, rule):
    assert about({"SOPClassUID": sop_class, keyword: value}, UID, INDICATOR) == [(rule, keyword)]
