"""This module finds the modality of an order, and warns if no station would be offered it.

HL7 defines OBR-24 as the diagnostic service section, but IHE puts the DICOM modality there.
"""

from orthanc_conformance.dicom.keyword_tags import STATIONS, Tags, text
from orthanc_conformance.hl7.settings import Hl7Settings
from orthanc_conformance.worklist.item import WorklistItem

# These are the sections of HL7 table 0074, and two other common names. Radiology in general names
# no modality.
_SECTIONS = {
    **dict.fromkeys(("CUS", "OUS", "RUS", "VUS"), "US"),
    "NMR": "MR",
    "NMS": "NM",
    "RX": "DX",
    "XRC": "RF",
    "CTH": "XA",
    "EC": "ECG",
    "OTH": "OT",
    "MRI": "MR",
    "PET": "PT",
    "RAD": "",
    "IMG": "",
}
# These are the modalities of PS3.3 C.7.3.1.1.1 that a device may query for.
_MODALITIES = frozenset(
    "AR AU BDUS BI BMD CFM CR CT DG DMS DOC DX ECG EEG EMG EOG EPS ES GM HD IO IOL IVOCT IVUS KER "  # noqa: SIM905
    "LEN LS MG MR NM OAM OCT OP OPM OPT OPTBSV OPTENF OPV OSS OT PA POS PT PX RESP RF RG RTIMAGE "
    "RTPLAN SC SM SR SRF TG US VA XA XC".split()
)


def with_modality(said: Tags, settings: Hl7Settings) -> Tags:
    """Return the attributes with a diagnostic service section replaced by its modality.

    A section that a rule in `Hl7.Stations` matches by name stays as it is.
    """
    section = text(said, "Modality")
    if section not in _SECTIONS or _has_stations(section, settings):
        return said
    rest = {keyword: value for keyword, value in said.items() if keyword != "Modality"}
    return rest | {"Modality": _SECTIONS[section]} if _SECTIONS[section] else rest


def why_not_offered(
    item: WorklistItem, settings: Hl7Settings, *, own_steps_only: bool
) -> str | None:
    """Return a warning if stations would not find this item, or else None.

    A station queries for its modality, for its AE title, or for both.
    """
    modality = text(item.step, "Modality")
    if not modality:
        return (
            "The order has no modality, so no station that asks for its own is offered it."
            " Give one in Hl7.Procedures or Hl7.DefaultModality"
        )
    if modality not in _MODALITIES and not _has_stations(modality, settings):
        return (
            f"{modality} is no DICOM modality, so no station that asks for its own is offered the"
            " order. Map it in Hl7.Values"
        )
    if not text(item.step, STATIONS) and (settings.stations or own_steps_only):
        return "No rule in Hl7.Stations gives the order a station, so none is offered it as its own"
    return None


def why_no_stations(settings: Hl7Settings) -> str | None:
    """Return a warning if the configuration gives no order a station, or else None."""
    if (
        any(rule.titles for rule in settings.stations)
        or settings.defaults.get(STATIONS)
        or settings.fields.get(STATIONS)
    ):
        return None
    return (
        "Hl7.Stations names no AE title, so an order gets a station only from IPC-9. A modality"
        " that asks for its own AE title is not offered the other orders"
    )


def _has_stations(modality: str, settings: Hl7Settings) -> bool:
    return any(rule.match.modality.upper() == modality for rule in settings.stations)
