"""This module defines a worklist item, its states and its changes."""

import contextlib
import dataclasses
import enum
from datetime import datetime, tzinfo

from orthanc_conformance.dicom.keyword_tags import (
    START_DATE,
    START_TIME,
    STEP_ID,
    STEPS,
    Tags,
    first,
    text,
)
from orthanc_conformance.patients.patient import Patient, PatientIdentifier
from orthanc_conformance.schema import parse_number
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.hot_lab.void import VoidEntry


class ItemSource(enum.StrEnum):
    """An `ItemSource` says how a worklist item reached the plugin."""

    HL7 = "hl7"
    REST = "rest"
    FOLDER = "folder"
    UPSTREAM = "upstream"


class ItemState(enum.StrEnum):
    """An `ItemState` says how far the step of a worklist item has been performed."""

    SCHEDULED = "SCHEDULED"
    STARTED = "STARTED"
    COMPLETED = "COMPLETED"
    DISCONTINUED = "DISCONTINUED"


# Modalities are offered the items that are in these states.
OPEN_STATES = (ItemState.SCHEDULED, ItemState.STARTED)


@dataclasses.dataclass(frozen=True)
class WorklistItem:
    """A `WorklistItem` is one Scheduled Procedure Step, with its request and its patient."""

    id: str
    source: ItemSource
    tags: Tags
    state: ItemState = ItemState.SCHEDULED
    # This is the hot lab's entry as JSON. Only items that `Worklist` returns have it in `tags` too.
    hot_lab: str | None = None
    withdrawn: bool = False  # Cancelled by the RIS, or gone from the folder or the upstream SCP.
    void_entries: tuple[VoidEntry, ...] = ()  # The newest entry comes first.
    # If `tags` have the hot lab's values, these are the tags as the source gave them.
    source_tags: Tags | None = dataclasses.field(default=None, compare=False, repr=False)

    @property
    def step(self) -> Tags:
        return first(self.tags, STEPS)

    @property
    def is_open(self) -> bool:
        """Return whether modalities are offered this item."""
        return self.state in OPEN_STATES and not self.withdrawn

    @property
    def step_id(self) -> str:
        return text(self.step, STEP_ID)

    @property
    def study_uid(self) -> str:
        return text(self.tags, "StudyInstanceUID")

    @property
    def accession(self) -> str:
        return text(self.tags, "AccessionNumber")

    @property
    def patient_id(self) -> str:
        return text(self.tags, "PatientID")

    @property
    def patient(self) -> Patient:
        return Patient.of(self.tags)

    @property
    def weight(self) -> float | None:
        """Return the patient's weight in kg, or None if the item has no positive weight."""
        with contextlib.suppress(ValueError):
            if (weight := parse_number(text(self.tags, "PatientWeight"))) > 0:
                return weight
        return None

    @property
    def order(self) -> tuple[str, str, str]:
        """Return what the steps of one order share: Patient ID, issuer and Study Instance UID."""
        identifier = PatientIdentifier.of(self.tags)
        return self.patient_id, identifier.namespace or identifier.oid, self.study_uid

    def start(self, zone: tzinfo) -> datetime | None:
        """Return the scheduled start, or None if the step has no readable date."""
        for clock in (text(self.step, START_TIME), ""):
            try:
                return times.parse_datetime(f"{text(self.step, START_DATE)} {clock}", zone)
            except ValueError:
                continue
        return None


class ChangeCause(enum.Enum):
    """A `ChangeCause` says what has changed a worklist item."""

    ORDER = enum.auto()  # The item's own source: the RIS, a REST client, the folder, the upstream.
    SCANNER = enum.auto()  # A performed procedure step, or the images themselves.
    TIME_OUT = enum.auto()  # A performed procedure step has timed out.


@dataclasses.dataclass(frozen=True)
class ItemChange:
    """An `ItemChange` holds an item as it was stored before and after a change.

    `before` is None for a new item, and `after` is None for a removed one. The tags lack what the
    hot lab adds.
    """

    before: WorklistItem | None
    after: WorklistItem | None
    cause: ChangeCause


def without_superseded(items: list[WorklistItem]) -> list[WorklistItem]:
    """Return the items, without the withdrawn ones that a current item has replaced.

    A current item replaces a withdrawn one if it is the same step, or belongs to a different order.
    """
    live = [item for item in items if not item.withdrawn]
    return [
        item
        for item in items
        if not item.withdrawn
        or all(other.order == item.order and other.step_id != item.step_id for other in live)
    ]
