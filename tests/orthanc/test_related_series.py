"""These tests check the route that resolves an instance's references to related series."""

import json
import re

import pytest
from pydicom import uid

from orthanc_conformance.web.related_series import MAX_REFERENCES
from tools.objects import code, image
from tools.runtime.steps import CHECKOUT


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    return start_module_orthanc()


def store(orthanc, attributes):
    response = orthanc.post("/instances", data=image(attributes))
    response.raise_for_status()
    return response.json()


def series(study, number, **more):
    return {"StudyInstanceUID": study, "SeriesInstanceUID": f"{study}{number}", **more}


def related(orthanc, instance):
    response = orthanc.get(f"/conformance/instances/{instance['ID']}/related-series")
    response.raise_for_status()
    return response.json()["RelatedSeries"]


def test_the_example_of_the_manual(orthanc):
    purpose = code("122403", "DCM", "For Attenuation Correction")
    references = [
        series("2.25.1", 1, PurposeOfReferenceCodeSequence=[purpose]),
        series("2.25.1", 2, PurposeOfReferenceCodeSequence=[]),
    ]
    spect = store(orthanc, series("2.25.1", 0, RelatedSeriesSequence=references))
    for _ in range(2):
        store(orthanc, series("2.25.1", 1))
    page = (CHECKOUT / "docs/reference/related-series.md").read_text()
    example = json.loads(re.search(r"```json\n(.*?)```", page, re.DOTALL)[1])
    assert related(orthanc, spect) == example["RelatedSeries"]


def test_instances_of_one_series_resolve_their_own_references(orthanc):
    cts = [store(orthanc, series("2.25.2", number)) for number in (1, 2)]
    for number, ct in zip((1, 2), cts, strict=True):
        references = [series("2.25.2", number)]
        spect = store(orthanc, series("2.25.2", 0, RelatedSeriesSequence=references))
        assert [each["ID"] for each in related(orthanc, spect)] == [ct["ParentSeries"]]


def test_a_series_counts_from_when_it_is_stored_until_it_is_deleted(orthanc):
    spect = store(orthanc, {"RelatedSeriesSequence": [series("2.25.3", 1)]})
    assert not related(orthanc, spect)[0]["Arrived"]
    ct = store(orthanc, series("2.25.3", 1))
    assert related(orthanc, spect)[0]["Arrived"]
    orthanc.delete(f"/series/{ct['ParentSeries']}").raise_for_status()
    assert not related(orthanc, spect)[0]["Arrived"]


def test_a_series_of_another_patient_is_marked_and_the_own_one_preferred(orthanc):
    spect = store(orthanc, {"RelatedSeriesSequence": [series("2.25.4", 1)]})
    store(orthanc, series("2.25.4", 1, PatientID="OTHER"))
    assert related(orthanc, spect)[0]["SamePatient"] is False
    own = store(orthanc, series("2.25.4", 1))
    [entry] = related(orthanc, spect)
    assert (entry["ID"], entry["SamePatient"]) == (own["ParentSeries"], True)


@pytest.mark.parametrize(
    ("reference", "arrived"),
    [
        ({"StudyInstanceUID": "2.25.6", "SeriesInstanceUID": "2.25.51"}, False),
        ({"StudyInstanceUID": "2.25.5", "SeriesInstanceUID": "2.25.5"}, False),
        ({"StudyInstanceUID": "2.25.5", "SeriesInstanceUID": "*"}, False),
        ({"StudyInstanceUID": "2.25.5"}, False),
        ({}, False),
        ({"SeriesInstanceUID": "2.25.51"}, True),
    ],
)
def test_only_the_named_series_in_the_named_study_matches(orthanc, reference, arrived):
    store(orthanc, series("2.25.5", 1))
    spect = store(orthanc, {"RelatedSeriesSequence": [reference]})
    assert [each["Arrived"] for each in related(orthanc, spect)] == [arrived]


def test_a_purpose_keeps_its_long_code_and_its_accents(orthanc):
    purpose = {
        "LongCodeValue": "ATTENUATION-CORRECTION",
        "CodingSchemeDesignator": "99ACME",
        "CodeMeaning": "Schwächungskorrektur",
    }
    reference = series(uid.generate_uid()[:40], 1, PurposeOfReferenceCodeSequence=[purpose])
    spect = store(
        orthanc, {"SpecificCharacterSet": "ISO_IR 100", "RelatedSeriesSequence": [reference]}
    )
    assert related(orthanc, spect)[0]["Purposes"] == [
        code("ATTENUATION-CORRECTION", "99ACME", "Schwächungskorrektur")
    ]


def test_an_instance_without_references_has_an_empty_list(orthanc):
    assert related(orthanc, store(orthanc, {})) == []


@pytest.mark.parametrize("id", ["-".join(["0" * 8] * 5), "1.2.3"])
def test_an_unknown_instance_is_not_found(orthanc, id):
    assert orthanc.get(f"/conformance/instances/{id}/related-series").status_code == 404


def test_too_many_references_are_refused(orthanc):
    spect = store(orthanc, {"RelatedSeriesSequence": [{}] * (MAX_REFERENCES + 1)})
    response = orthanc.get(f"/conformance/instances/{spect['ID']}/related-series")
    assert response.status_code == 422
    assert str(MAX_REFERENCES) in response.json()["Message"]
