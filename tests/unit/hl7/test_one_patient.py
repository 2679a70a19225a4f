"""Whatever happens to a few patients, in any order, none is shown a value of another's.

All of them compete for the same IDs, order numbers and studies. Each value tells whose it is.
"""

import contextlib
import dataclasses
import itertools
import tempfile
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from orthanc_conformance import schema
from orthanc_conformance.dicom.keyword_tags import from_dataset
from orthanc_conformance.mpps.settings import MppsSettings
from orthanc_conformance.mpps.steps import PerformedSteps
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist.hot_lab.entering import AmbiguousOrder, NoSuchOrder
from orthanc_conformance.worklist.hot_lab.entry import HotLabRequest
from orthanc_conformance.worklist.item import ItemState
from orthanc_conformance.worklist.protocols import administration
from orthanc_conformance.worklist.store import ItemFilter
from tests.support.hl7 import message, segment
from tests.support.mpps import NoPolicy, finished, scheduled, started
from tests.unit.hl7.conftest import Site


@dataclasses.dataclass(frozen=True)
class Person:
    name: str
    born: str
    sex: str
    authority: str
    ids: tuple[str, str]
    code: int  # The tens of their weights, and the hundreds of their doses.

    def pid(self, which):
        ids = f"{self.ids[which]}^^^{self.authority}^MR~999^^^STATE^SS"
        return segment("PID", f3=ids, f5=self.name, f7=self.born, f8=self.sex)


PEOPLE = [
    Person("Varga", "19610304", "F", "NORTH&1.2.1&ISO", ("1", "2"), 5),
    Person("Brandt", "19480911", "M", "SOUTH&1.2.2&ISO", ("2", "1"), 6),
    Person("Lind", "19610304", "F", "NORTH&1.2.1&ISO", ("3", "4"), 7),
    Person("Marsh", "19900909", "F", "SOUTH&1.2.2&ISO", ("3", "5"), 8),
    Person("Okoro", "19750606", "F", "", ("6", "7"), 9),
]
people, either, hours = st.sampled_from(PEOPLE), st.integers(0, 1), st.integers(1, 9)


class Day(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.database = Database(Path(self.folder.name))
        self.site = Site(self.database)
        self.site.configure(Procedures={"PET": {"Radiopharmaceutical": {"Agent": "FDG"}}})
        self.steps = PerformedSteps(self.database, self.site.worklist, NoPolicy(), MppsSettings())
        self.uids = (f"1.9.{n}" for n in itertools.count())
        self.performed = set()

    def teardown(self):
        self.database.close()
        self.folder.cleanup()

    def send(self, kind, hour, *segments):
        assert self.site.send(message(kind, *segments, sent=f"202701050{hour}00")).code != "AR"

    @rule(
        person=people,
        id=either,
        number=either,
        control=st.sampled_from(["NW", "NW", "XO", "CA", "CA", "RL"]),
        values=st.booleans(),
        hour=hours,
    )
    def order(self, person, id, number, control, values, hour):
        observations = [
            f"OBX|1|NM|29463-7||{person.code}1|kg",
            f"OBX|2|NM|123006^^DCM||{person.code}01|MBq",
        ]
        self.send(
            "ORM^O01",
            hour,
            person.pid(id),
            f"ORC|{control}|PL{number}|||||^^^202701061{id}00",
            segment("OBR", f4="PET", f18=f"A{number}", f20="S1", f24="PT"),
            f"ZDS|1.2.{number}",
            *observations * values,
        )

    @rule(person=people, id=either, hour=hours)
    def update(self, person, id, hour):
        self.send("ADT^A08", hour, person.pid(id), f"OBX|1|NM|29463-7||{person.code}2|kg")

    @rule(person=people, id=either, prior=either, event=st.sampled_from(["A40", "A47"]), hour=hours)
    def merge(self, person, id, prior, event, hour):
        mrg = f"MRG|{person.ids[prior]}^^^{person.authority}"
        self.send(f"ADT^{event}", hour, person.pid(id), mrg)

    @precondition(lambda self: self.site.items)
    @rule(which=st.integers(0, 3))
    def inject(self, which):
        item = self.site.items[which % len(self.site.items)]
        code = owner(item).code
        entry = {"AccessionNumber": item.accession, "ID": item.id, "Force": True}
        entry |= {
            "PatientWeight": code * 10 + 3,
            "Radiopharmaceutical": {"TotalDose": f"{code}03 MBq"},
        }
        with contextlib.suppress(AmbiguousOrder, NoSuchOrder):
            self.site.worklist.enter(schema.read(HotLabRequest, entry))

    @rule(person=people, id=either, number=either, end=st.booleans())
    def perform(self, person, id, number, end):
        patient = {"PatientID": person.ids[id], "IssuerOfPatientID": person.authority[:5]}
        reference = scheduled(f"1.2.{number}", "S1", f"A{number}")
        uid = next(self.uids)
        self.steps.create(
            uid, from_dataset(started(reference, PatientName=person.name, **patient)), "PET"
        )
        if end:
            self.steps.set(uid, from_dataset(finished()))
        self.performed |= {(person, f"A{number}", ItemState.STARTED)}
        self.performed |= {(person, f"A{number}", ItemState.COMPLETED)} if end else set()

    @invariant()
    def each_value_is_its_patient_s(self):
        for item in self.site.worklist.page(ItemFilter(withdrawn=True), 0, 100).items:
            person, dose = owner(item), administration(item.tags).total_dose
            assert item.patient.name == person.name
            assert item.weight is None or item.weight // 10 == person.code
            assert dose is None or dose // 100e6 == person.code
            if item.state is not ItemState.SCHEDULED:
                assert (person, item.accession, item.state) in self.performed


def owner(item):
    identifier = item.patient.identifiers[0]
    (person,) = (
        each
        for each in PEOPLE
        if identifier.id in each.ids and identifier.namespace == each.authority[:5]
    )
    return person


TestDay = Day.TestCase
TestDay.settings = settings(max_examples=25, stateful_step_count=30)
