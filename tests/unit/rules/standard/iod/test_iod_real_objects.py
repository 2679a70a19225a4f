"""Real objects less one attribute at a time. dciodvfy says which ones are required."""

import re

import pytest

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit
from orthanc_conformance.dicom.splice import splice
from orthanc_conformance.dicom.tags import is_private, name_of
from tests.support.shared import shared
from tests.support.verdicts import findings
from tools.compare import dciodvfy

pytestmark = pytest.mark.slow

OBJECTS = {
    "CT": "samples/nema-wg04/CT2_J2KI.dcm",
    "MR": "samples/nema-wg04/MR1_J2KI.dcm",
    "CR": "samples/nema-wg04/RG2_J2KI.dcm",
    "DX": "corpus/dose/DX-Im-GE_XR220-1.dcm",
    "MG": "corpus/dose/MG-Im-GE_Seno_1_ForPresentation.dcm",
    "US": "samples/nema-wg04/US1_J2KI.dcm",
    "NM": "corpus/NMQC/Spatial_Resol_X.dcm",
    "PET": "corpus/dicom/2.dcm",
    "SC": "samples/nema-wg04/VL1_J2KI.dcm",
    "Enhanced MR": "corpus/hazen/04f07f_1.dcm",
    "Segmentation": "corpus/highdicom/seg_image_ct_binary.dcm",
    "Whole slide": "corpus/highdicom/sm_image.dcm",
    "Dose report": "corpus/dose/CT-RDSR-Siemens-Multi-1.dcm",
    "3D report": "corpus/highdicom/sr_document_with_multiple_groups.dcm",
    "RT Plan": "corpus/pymedphys/FFF_example.dcm",
    "RT Structure Set": "corpus/rt-utils/dummy_rt.dcm",
}


def faults(data):
    return {(f.path, f.rule) for f in findings(data, "iod") if f.severity != "note"}


def made_valid(data):
    """The PET object lacks Laterality, and the DX object a third Image Type."""
    with ElementIndex(data) as index:
        if len(image_type := index.root.values("ImageType")) == 2 and "DX" in index.root.text(
            "Modality"
        ):
            data = splice(index, [index.root.set("ImageType", "\\".join([*image_type, ""]))])
        if index.root.text("Modality") == "PT":
            data = splice(index, [index.root.set("Laterality", "L")])
    return data


def places(index):
    """Each standard attribute once for each sequence that it is in."""
    first = {}
    for item in index.items:
        for tag in item.elements:
            if not is_private(tag):
                first.setdefault((item.tag, tag), (item, tag))
    return first.values()


@pytest.mark.parametrize("name", OBJECTS)
def test_each_required_attribute_is_missed_and_nothing_else(name, tmp_path):
    def required_type(data, tag):
        (file := tmp_path / "changed.dcm").write_bytes(data)
        texts = [r.text for r in dciodvfy.messages(file) or () if r.attribute == name_of(tag)]
        types = (re.match(r"Missing attribute for Type (\d) Required", text) for text in texts)
        return min((found[1] for found in types if found), default=None)

    original = made_valid(shared(OBJECTS[name]).read_bytes())
    assert faults(original) == set()
    tried, wrong = 0, []
    with ElementIndex(original) as index:
        for item, tag in places(index):
            without = splice(index, [Edit(item, tag, None)])
            if not (type := required_type(without, tag)):
                continue
            tried += 1
            changed = {"removed": without}
            if type == "1":
                changed["emptied"] = splice(index, [Edit(item, tag, b"")])
            for how, data in changed.items():
                # A correction's rule may be the one to report it, and may do so at the item.
                path = item.path(tag)
                found = {path if rule.startswith("cp") else at for at, rule in faults(data)}
                if found != {path}:
                    wrong.append(f"{path} {how}: {sorted(found)}")
    assert tried >= 15
    assert wrong == []
