"""This module holds valid reports, written from PS3.16 and not from the plugin's tables.

`optional` marks an item that may be removed, `repeats` marks one that may be doubled, and
`any_unit` marks a number that may have any unit.
"""

from pydicom import uid

from tests.support.reports import (
    ACQUIRED,
    INFERRED,
    MODIFIER,
    OBSERVED,
    PROPERTY,
    SELECTED,
    code,
    container,
    declaring,
    document,
    item,
    number,
    reference,
    text,
)

_FREE = {"optional": True, "repeats": True}
YES, NO = "SCT:373066001 Yes", "SCT:373067005 No"
LEFT = "SCT:7771000 Left"

LANGUAGE = code(
    "121049 Language of Content Item and Descendants", "RFC5646:en English", by=MODIFIER
)
DEVICE = (
    code("121005 Observer Type", "121007 Device", by=OBSERVED),
    item("UIDREF", "121012 Device Observer UID", by=OBSERVED),
    text("121013 Device Observer Name", by=OBSERVED, optional=True),
)
_INTENT = code("SCT:363703001 Has Intent", "SCT:261004008 Diagnostic Intent", by=MODIFIER)
_SCOPE = code(
    "113705 Scope of Accumulation",
    "113014 Study",
    item("UIDREF", "110180 Study Instance UID", by=PROPERTY),
    by=OBSERVED,
)
_SOURCE = code("113854 Source of Dose Information", "113856 Automated", repeats=True)
_REGION = code("123014 Target Region", "SCT:816094009 Chest")


def person(role="113851 Irradiation Administering", **more):
    role = code("113875 Person Role in Procedure", role, by=PROPERTY)
    return item("PNAME", "113870 Person Name", role, **more)


def device(role="113859 Irradiating Device"):
    names = "113878 Device Manufacturer", "113879 Device Model Name", "113880 Device Serial Number"
    parts = [text(name, by=PROPERTY) for name in names]
    parts.append(item("UIDREF", "121012 Device Observer UID", by=PROPERTY))
    return code("113876 Device Role in Procedure", role, *parts, optional=True)


def ct_event(serial, dlp, kind="SCT:116152004 Spiral", phantom="113691 Body"):
    """Return a CT Acquisition container. It has no CT Dose if `dlp` is empty."""
    source = container(
        "113831 CT X-Ray Source Parameters",
        text("113832 Identification of the X-Ray Source"),
        number("113733 KVP", "120", "kV"),
        number("113833 Maximum X-Ray Tube Current", "300", "mA"),
        number("113734 X-Ray Tube Current", "200", "mA"),
        number("113834 Exposure Time per Rotation", "0.5", "s"),
        repeats=True,
    )
    parameters = container(
        "113822 CT Acquisition Parameters",
        number("113824 Exposure Time", "5", "s"),
        number("113825 Scanning Length", "300", "mm"),
        number("113826 Nominal Single Collimation Width", "0.6", "mm"),
        number("113827 Nominal Total Collimation Width", "38.4", "mm"),
        number("113828 Pitch Factor", "1.2", "{ratio}"),
        number("113823 Number of X-Ray Sources", "1", "{X-Ray sources}"),
        source,
    )
    dose = container(
        "113829 CT Dose",
        number("113830 Mean CTDIvol", "8.1", "mGy"),
        code("113835 CTDIw Phantom Type", phantom),
        number("113838 DLP", dlp, "mGy.cm"),
    )
    return container(
        "113819 CT Acquisition",
        _REGION,
        code("113820 CT Acquisition Type", kind),
        item("UIDREF", "113769 Irradiation Event UID", UID=f"2.25.{serial}"),
        parameters,
        *([dose] if dlp else []),
        device(),
    )


def ct_dose(total, *events, count=None):
    return document(
        uid.XRayRadiationDoseSRStorage,
        "10011",
        "113701 X-Ray Radiation Dose Report",
        code("121058 Procedure reported", "SCT:77477000 CT", _INTENT, by=MODIFIER),
        *DEVICE,
        item("DATETIME", "113809 Start of X-Ray Irradiation", by=OBSERVED),
        item("DATETIME", "113810 End of X-Ray Irradiation", by=OBSERVED),
        _SCOPE,
        container(
            "113811 CT Accumulated Dose Data",
            number(
                "113812 Total Number of Irradiation Events", str(count or len(events)), "{events}"
            ),
            number("113813 CT Dose Length Product Total", total, "mGy.cm"),
        ),
        *events,
        _SOURCE,
    )


def exposure(serial, dap, plane="113622 Single Plane"):
    return container(
        "113706 Irradiation Event X-Ray Data",
        code("113764 Acquisition Plane", plane, by=MODIFIER),
        item("UIDREF", "113769 Irradiation Event UID", UID=f"2.25.{serial}"),
        item("DATETIME", "111526 DateTime Started"),
        code("113721 Irradiation Event Type", "113611 Stationary Acquisition"),
        _REGION,
        number("122130 Dose Area Product", dap, "Gy.m2"),
        number("113738 Dose (RP)", "0", "Gy"),
        text("113780 Reference Point Definition"),
        number("113768 Number of Pulses", "1", "1"),
        number("113736 Exposure", "800", "uA.s", repeats=True),
        person(**_FREE),
    )


def totals(dap, plane="113622 Single Plane"):
    return container(
        "113702 Accumulated X-Ray Dose Data",
        code("113764 Acquisition Plane", plane, by=MODIFIER),
        number("113722 Dose Area Product Total", dap, "Gy.m2"),
        number("113725 Dose (RP) Total", "0", "Gy"),
        number("113727 Acquisition Dose Area Product Total", dap, "Gy.m2"),
        number("113729 Acquisition Dose (RP) Total", "0", "Gy"),
        number("113855 Total Acquisition Time", "0.1", "s"),
        text("113780 Reference Point Definition"),
    )


def projection_dose(*content):
    return document(
        uid.XRayRadiationDoseSRStorage,
        "10001",
        "113701 X-Ray Radiation Dose Report",
        code("121058 Procedure reported", "113704 Projection X-Ray", _INTENT, by=MODIFIER),
        *DEVICE,
        _SCOPE,
        *content,
        _SOURCE,
    )


CT_DOSE = ct_dose("300.5", ct_event(1, "100.2"), ct_event(2, "200.3"))
PROJECTION_DOSE = projection_dose(
    totals("0.000321"), exposure(1, "0.00011"), exposure(2, "0.000211")
)

RADIOPHARMACEUTICAL_DOSE = document(
    uid.RadiopharmaceuticalRadiationDoseSRStorage,
    "10021",
    "113500 Radiopharmaceutical Radiation Dose Report",
    code("SCT:363589002 Associated Procedure", "SCT:241443006 PET", _INTENT, by=MODIFIER),
    container(
        "113502 Radiopharmaceutical Administration",
        code(
            "SCT:349358000 Radiopharmaceutical agent",
            "SCT:35321007 FDG",
            code("SCT:89457008 Radionuclide", "SCT:77004003 F-18", by=PROPERTY),
            number("SCT:304283002 Radionuclide Half Life", "6586.2", "s", by=PROPERTY),
        ),
        item("UIDREF", "113503 Radiopharmaceutical Administration Event UID"),
        item("DATETIME", "123003 Radiopharmaceutical Start DateTime"),
        number("113507 Administered activity", "370", "MBq"),
        number("123005 Radiopharmaceutical Volume", "5", "cm3", optional=True),
        container(
            "113517 Organ Dose Information",
            code("SCT:363698007 Finding Site", "SCT:64033007 Kidney", by=MODIFIER),
            code("SCT:272741003 Laterality", LEFT, by=MODIFIER, optional=True),
            number(
                "113518 Organ Dose", "6", "mGy", text("121406 Reference Authority", by=PROPERTY)
            ),
            **_FREE,
        ),
        code(
            "SCT:410675002 Route of administration",
            "SCT:47625008 Intravenous route",
            code("SCT:272737002 Site of", "SCT:261459001 Via arm vein", by=PROPERTY),
        ),
        person(repeats=True),
    ),
    container(
        "121118 Patient Characteristics",
        number("121033 Subject Age", "63", "a", optional=True),
        number("LN:29463-7 Patient Weight", "70", "kg", optional=True),
        optional=True,
    ),
)

KEY_OBJECTS = document(
    uid.KeyObjectSelectionDocumentStorage,
    "2010",
    "113013 Best In Set",
    code("113011 Document Title Modifier", "113015 Series", by=MODIFIER, repeats=True),
    LANGUAGE | {"optional": True},
    *DEVICE,
    text("113012 Key Object Description", optional=True),
    item("IMAGE", "", repeats=True),
)


def measurement_group(tid, *region):
    return container(
        "125007 Measurement Group",
        text("112039 Tracking Identifier", by=OBSERVED, optional=True),
        code("121071 Finding", "SCT:27925004 Nodule", optional=True),
        *region,
        number(
            "SCT:42798000 Area",
            "1.5",
            "mm2",
            code("121401 Derivation", "SCT:373098007 Mean", by=MODIFIER, optional=True),
            text("111001 Algorithm Name", by=MODIFIER),
            text("111003 Algorithm Version", by=MODIFIER),
            any_unit=True,
            **_FREE,
        ),
        code("99X:1 Spiculated", YES, **_FREE),
        **(declaring(tid) if tid else {}),
        **_FREE,
    )


IMAGE_REGION = item("SCOORD", "111030 Image Region", item("IMAGE", "", by=SELECTED))
_SEGMENT = item("IMAGE", "121191 Referenced Segment")
_SEGMENTED = item("IMAGE", "121233 Source image for segmentation", repeats=True)


def measurement_report(*groups):
    thickness = number("112225 Slice Thickness", "5", "mm", by=ACQUIRED, optional=True)
    images = container("126200 Image Library Group", item("IMAGE", "", thickness, **_FREE), **_FREE)
    return document(
        uid.ComprehensiveSRStorage,
        "1500",
        "126000 Imaging Measurement Report",
        LANGUAGE | {"optional": True},
        *DEVICE,
        code("121058 Procedure reported", "LN:25045-6 CT", by=MODIFIER, **_FREE),
        container("111028 Image Library", images, optional=True),
        container("126010 Imaging Measurements", *groups),
    )


MEASUREMENTS = measurement_report(
    measurement_group("1410", IMAGE_REGION),
    measurement_group("", _SEGMENT, _SEGMENTED),
    measurement_group(""),
)

_ALGORITHM = (
    text("111001 Algorithm Name", by=PROPERTY),
    text("111003 Algorithm Version", by=PROPERTY),
)
_RENDERING = code("111056 Rendering Intent", "111150 Presentation Required", by=MODIFIER)
_ON_IMAGE = reference(SELECTED, 1, 1, 1)


def cad_finding(kind, *more, **notes):
    return code(
        "111059 Single Image Finding",
        kind,
        _RENDERING,
        *_ALGORITHM,
        number("111012 Certainty of Finding", "80", "%", by=PROPERTY, optional=True),
        item("SCOORD", "111010 Center", _ON_IMAGE, by=PROPERTY),
        *more,
        **notes,
    )


CLUSTER, CALCIFICATION = "SCT:129769006 Calcification Cluster", "SCT:129770007 Calcification"
# The library comes first, so that removing an item does not move what the references point to.
MAMMOGRAPHY_CAD = document(
    uid.MammographyCADSRStorage,
    "4000",
    "111036 Mammography CAD Report",
    container(
        "111028 Image Library",
        item(
            "IMAGE",
            "",
            code("111027 Image Laterality", "SRT:T-04030 Left breast", by=ACQUIRED, optional=True),
            code("111031 Image View", "SRT:R-10242 cranio-caudal", by=ACQUIRED, optional=True),
            number("111026 Horizontal Pixel Spacing", "70", "um", by=ACQUIRED, optional=True),
            repeats=True,
        ),
    ),
    LANGUAGE,
    code(
        "111017 CAD Processing and Findings Summary",
        "111242 All algorithms succeeded; with findings",
        container(
            "111034 Individual Impression/Recommendation",
            _RENDERING,
            cad_finding(
                CLUSTER,
                number("111038 Number of calcifications", "1", "1", by=PROPERTY, optional=True),
                cad_finding(CALCIFICATION, by=INFERRED, **_FREE),
                repeats=True,
            ),
            by=INFERRED,
            **_FREE,
        ),
    ),
    code(
        "111064 Summary of Detections",
        "111222 Succeeded",
        container(
            "111063 Successful Detections",
            code(
                "111022 Detection Performed",
                CLUSTER,
                *_ALGORITHM,
                reference(PROPERTY, 1, 1, 1, repeats=True),
                repeats=True,
            ),
            by=INFERRED,
        ),
    ),
    code("111065 Summary of Analyses", "111225 Not Attempted"),
)

REPORTS = {
    "10001": PROJECTION_DOSE,
    "10011": CT_DOSE,
    "10021": RADIOPHARMACEUTICAL_DOSE,
    "4000": MAMMOGRAPHY_CAD,
    "1500": MEASUREMENTS,
    "2010": KEY_OBJECTS,
}
