"""When the RIS is told an order's status, and in what words. hl7apy reads them."""

import time
from unittest import mock

import pytest
from pynetdicom.dsutils import encode

from orthanc_conformance import schema
from orthanc_conformance.dicom.keyword_tags import from_file
from orthanc_conformance.dicom.syntax import IMPLICIT_LITTLE
from orthanc_conformance.hl7 import sending
from orthanc_conformance.hl7.settings import OrderStatusSettings
from orthanc_conformance.hl7.status import OrderStatusNotifier
from orthanc_conformance.mpps.settings import MppsSettings
from orthanc_conformance.mpps.steps import PerformedSteps
from orthanc_conformance.net.errors import DeliveryDeclined, DeliveryRefused
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.settings import STATUS_DESTINATION
from orthanc_conformance.worklist.item import ChangeCause, ItemState
from tests.support import mpps
from tests.support.hl7 import fdg_order, frame, message
from tests.support.ris import read
from tools.objects import code

STUDY = "2.25.1"


class Clinic:
    def __init__(self, site, **settings):
        self.site = site
        database = site.database
        self.outbox = Outbox(database, site.metrics)
        status = schema.read(OrderStatusSettings, {"Host": "ris", "Port": 1, **settings})
        self.outbox.open(STATUS_DESTINATION, status)
        updates = OrderStatusNotifier(self.outbox, status, "cp1252", site.worklist.zone)
        site.worklist.listeners.of_items.append(updates.item_changed)
        site.receiver.listeners.append(updates.message_applied)
        self.steps = PerformedSteps(database, site.worklist, mpps.NoPolicy(), MppsSettings())

    def order(self, step="SA1001", status="", **options):
        text = fdg_order(study_uid=STUDY, **options).replace("SA1001", step)
        self.site.accept(text.replace("FLA1001|||", f"FLA1001||{status}|"))

    def begin(self, uid, step="SA1001", **changes):
        self.steps.create(uid, tags(mpps.started(mpps.scheduled(STUDY, step), **changes)), "PET1")

    def finish(self, uid, status="COMPLETED", **changes):
        self.steps.set(uid, tags(mpps.finished(status, **changes)))

    def sent(self):
        contents = []
        with self.outbox.edit() as store:
            while turn := store.next_due(STATUS_DESTINATION):
                contents.append(turn.message.content)
                store.remove(turn.message.id)
        return contents

    def told(self):
        return [read(each, "latin-1")["ORC"].orc_5.value for each in self.sent()]

    def completed(self):
        """The message that the only item's completion brings."""
        item = self.site.item
        with self.site.worklist.edit() as store:
            store.mark(
                item.study_uid, item.step_id, item.patient, ItemState.COMPLETED, ChangeCause.SCANNER
            )
        (content,) = self.sent()
        return content


def tags(dataset):
    return from_file(encode(dataset, True, True), IMPLICIT_LITTLE)


def is_valid(segments):
    """Segment by segment: in a whole ORM, hl7apy demands every alternative to OBR as well."""
    return all(segment.validate() for segment in segments.values())


@pytest.fixture
def clinic(site):
    return Clinic(site)


@pytest.mark.parametrize(("end", "status"), [("COMPLETED", "CM"), ("DISCONTINUED", "DC")])
def test_a_step_begins_and_ends(clinic, end, status):
    clinic.order()
    clinic.begin("1")
    clinic.finish("1", "IN PROGRESS")
    clinic.finish("1", end)
    assert clinic.told() == ["IP", status]


@pytest.mark.parametrize("last", ["COMPLETED", "DISCONTINUED", "cancelled"])
def test_an_order_is_complete_only_with_its_last_step(clinic, last):
    clinic.order("S1")
    clinic.order("S2")
    clinic.begin("1", "S1")
    clinic.finish("1")
    assert clinic.told() == ["IP"]
    if last == "cancelled":
        clinic.order("S2", control="CA")
    else:
        clinic.begin("2", "S2")
        clinic.finish("2", last)
    assert clinic.told() == ["CM"]


@pytest.mark.parametrize("status", ["IP", "CM", "DC", "CA"])
def test_what_the_ris_said_is_not_echoed(clinic, status):
    clinic.order(status="IP")
    clinic.begin("1")
    clinic.order(control="SC", status=status, sent="20270105080000")
    clinic.finish("1", "IN PROGRESS")
    assert clinic.told() == []


def test_an_order_that_comes_after_its_exam_is_told_once(clinic):
    clinic.begin("1")
    clinic.finish("1")
    clinic.order()
    clinic.order(control="XO")
    assert clinic.told() == ["CM"]


def test_another_patients_step_tells_nothing(clinic):
    clinic.order()
    clinic.begin("1", PatientID="P2")
    clinic.finish("1")
    assert clinic.told() == []


def test_a_wrong_entry_is_scheduled_again_but_a_time_out_is_no_news(clinic, monkeypatch):
    clinic.order()
    clinic.begin("1")
    reason = [code("110514", "DCM", "Incorrect worklist entry selected")]
    clinic.finish(
        "1", "DISCONTINUED", PerformedProcedureStepDiscontinuationReasonCodeSequence=reason
    )
    clinic.begin("2")
    later = time.time() + 2 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    clinic.steps.tidy()
    assert clinic.site.item.state is ItemState.SCHEDULED
    assert clinic.told() == ["IP", "SC", "IP"]


def test_a_site_chooses_the_statuses_and_the_header(site):
    clinic = Clinic(site, Statuses=["CM"], ReceivingApplication="HIS^1.2^ISO")
    clinic.order()
    clinic.begin("1")
    assert read(clinic.completed())["MSH"].msh_5.value == "HIS^1.2^ISO"


@pytest.mark.parametrize(
    ("version", "ordered_by", "kind"),
    [
        ("2.3", "ORM^O01", "ORM^O01"),
        ("2.3.1", "ORM^O01", "ORM^O01^ORM_O01"),
        ("2.5.1", "ORM^O01", "ORM^O01^ORM_O01"),
        ("2.4", "OMG^O19", "OMG^O19^OMG_O19"),
        ("2.5.1", "OMI^O23", "OMG^O19^OMG_O19"),
    ],
)
def test_the_message_is_valid_in_the_version_of_its_order(clinic, version, ordered_by, kind):
    order = fdg_order(version=version).replace("ORM^O01", ordered_by)
    clinic.site.accept(order.replace("PLA1001", "PL1^HIS^1.2.3^ISO"))
    content = clinic.completed()
    segments = read(content)
    msh, orc, obr = (segments[name] for name in ("MSH", "ORC", "OBR"))
    header = [getattr(msh, f"msh_{number}").value for number in (3, 4, 5, 6, 9, 12)]
    assert header == ["ORTHANC", "IMAGING", "RIS", "HOSPITAL", kind, version]
    assert (orc.orc_1.value, orc.orc_3.value, obr.obr_18.value) == ("SC", "FLA1001", "A1001")
    assert orc.orc_2.value == obr.obr_2.value == "PL1^HIS^1.2.3^ISO"
    assert segments["PID"].pid_3.value == "P1001^^^HOSPITAL"
    assert is_valid(segments)


@pytest.mark.parametrize(
    ("character_set", "codec", "name"),
    [
        ("8859/1", "latin-1", "Müller^Anna^^Jr.^Dr."),
        ("GB 18030-2000", "gb18030", "王^小東"),
        ("~ISO IR87", "iso2022_jp", "山田^太郎"),
        ("UNICODE UTF-8", "utf-8", "O\\T\\Brien\\F\\x\\R\\^Zoë"),
    ],
)
def test_text_is_escaped_and_in_the_orders_character_set(clinic, character_set, codec, name):
    clinic.site.accept(fdg_order(name=name, character_set=character_set).encode(codec))
    text = clinic.completed().decode(codec)
    assert f"||{name}||19600214|F\r" in text
    assert text.split("\r")[0].split("|")[17] == character_set


def test_the_orders_own_delimiters_are_used(clinic):
    clinic.site.accept(fdg_order().translate(str.maketrans("|^", "#$")).replace("Anna", "A|a"))
    segments = read(clinic.completed())
    assert segments["MSH"].msh_1.value == "#"
    assert segments["PID"].pid_5.xpn_2.value == "A|a"


def test_an_order_from_before_origins_were_kept_gets_its_numbers(clinic):
    clinic.site.accept(fdg_order().replace("PLA1001", "PL\\T\\1^HIS"))
    with clinic.site.worklist.edit() as store:
        store.transaction.run("DELETE FROM hl7_origins")
    content = clinic.completed()
    segments = read(content, "latin-1")
    assert (segments["MSH"].msh_12.value, segments["MSH"].msh_18.value) == ("2.3.1", "8859/1")
    assert b"ORC|SC|PL\\T\\1^HIS|FLA1001||CM|" in content
    assert segments["PID"].pid_5.value == "Müller^Anna"
    assert is_valid(segments)


@pytest.mark.parametrize("status", ["IP", "CM"])
@pytest.mark.parametrize("cancelled", ["S1", "S2"])
def test_what_follows_from_the_ris_s_own_messages_is_not_echoed(clinic, status, cancelled):
    clinic.order("S1")
    clinic.order("S2")
    clinic.order("S1", status, control="SC")
    clinic.order(cancelled, control="CA")
    assert clinic.told() == []


def test_a_scanner_ends_the_order_that_the_ris_has_half_completed(clinic):
    clinic.order("S1")
    clinic.order("S2")
    clinic.order("S1", "CM", control="SC")
    clinic.begin("2", "S2")
    clinic.finish("2", "DISCONTINUED")
    assert clinic.told() == ["CM"]


@pytest.mark.parametrize("in_orc", ["^HIS", '""'])
def test_a_number_that_only_obr_has_is_sent_back(clinic, in_orc):
    clinic.site.accept(fdg_order().replace("PLA1001", in_orc).replace("OBR|||", "OBR||PL1^HIS|"))
    assert b"ORC|SC|PL1^HIS|FLA1001|" in clinic.completed()


def test_each_spelling_of_a_name_says_which_it_is(clinic):
    name = "Yamada^Taro~山田^太郎^^^^^^I~ヤマダ^タロウ^^^^^^P"
    clinic.site.accept(fdg_order(name=name))
    assert f"||{name}||" in clinic.completed().decode()


@pytest.mark.parametrize(
    ("rest", "verdict", "comment"),
    [
        ("AR|1||||204^Unknown key", DeliveryRefused, "Unknown key"),
        ("CR|1\rERR|||207^Down^HL70357|E", DeliveryDeclined, "Down"),
        ("AE|1\rERR|||207^Bug^HL70357|E", DeliveryRefused, "Bug"),
        ("AE|1|M\\XFC\\ller", DeliveryRefused, "M\\XFC\\ller"),
        ("AE|1\rERR|||\\XFC\\^\\XFC\\|E", DeliveryRefused, ""),
    ],
)
def test_what_an_answer_means(rest, verdict, comment):
    line = mock.Mock(receive=lambda: frame(message("ACK", f"MSA|{rest}")))
    with pytest.raises(verdict) as failure:
        sending.send(line, mock.Mock(id="1", encoding="utf-8", content=b""))
    assert failure.value.peer_comment == comment
