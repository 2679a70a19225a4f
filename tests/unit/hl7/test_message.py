"""Bytes as senders really write them, and the acknowledgements that they get."""

import logging

import pytest

from orthanc_conformance.hl7.acknowledgement import acknowledge
from orthanc_conformance.hl7.errors import ErrorCondition, Hl7Error
from tests.support.hl7 import Ack, fdg_order, message

ORDER = fdg_order(start="20270105093000", study_uid="1.2.3")


@pytest.mark.parametrize(
    "spelling",
    [
        "\ufeff" + ORDER,
        ORDER.replace("\r", "\n"),
        ORDER.replace("\r", "\r\n"),
        ORDER.replace("\r", "\r\r"),
        ORDER.replace("\r", " \n\n  "),
        ORDER.replace("\rORC", "\nORC"),
        "\r\n" + ORDER.rstrip() + "\0\x1a",
        ORDER.replace("|2.5.1|", "|2.5.0|"),
        ORDER.replace("ORM^O01", "orm^o01^ORM_O01").replace("|NW|", "|nw|").replace("|PT|", "|pt|"),
        ORDER.replace("MSH", "msh").replace("PID|", "pid|").replace("|F\r", "|f\r"),
        ORDER.replace("ORM^O01", "ORM"),
        ORDER.replace("\rORC", "\rNTE\rORC"),
        ORDER.replace("|70|kg", "|70,0|KG").replace("|370|MBq", "|0,37|gbq"),
        ORDER.replace("19600214", "14.02.1960").replace("20270105093000", "2027-01-05 09:30"),
        ORDER.replace("19600214", "196002140000+1400").replace("0105093000", "01050830+0000"),
        ORDER.replace("Müller", "Mu\u0308ller"),
        ORDER.replace("Müller", r"M\XC3BC\ller"),
        ORDER.replace("Müller", r"M\XC3\\XBC\ller"),
        ORDER.replace("^~\\&", "^~\\&#"),
        ORDER.replace("^~\\&", "^~&"),
        ORDER.replace("^~\\&", "^~\\\\&"),
        ORDER.replace("ORM^O01", "ORM^001"),
        ORDER.replace("ORM^O01", "ORM_O01"),
        ORDER.translate(str.maketrans("|^~\\&", "!$*/%")),
        ORDER.replace("UNICODE UTF-8", "utf8"),
        ORDER.replace("UNICODE UTF-8", "ASCII"),
        ORDER.replace("UNICODE UTF-8", "8859/1"),
    ],
    ids=lambda _: "",
)
def test_other_spellings_give_the_clean_result(site, spelling):
    clean = site.accept(ORDER).item
    with site.worklist.edit() as store:
        store.remove(clean.id)
        store.transaction.run("DELETE FROM hl7_messages")
    assert site.accept(spelling).item == clean


@pytest.mark.parametrize(
    ("declared", "codec", "name"),
    [
        ("8859/1", "latin-1", "Müller^Zoë"),
        ("8859/1", "cp1252", "O’Brien^Šárka"),
        ("8859/2", "iso8859-2", "Wałęsa^Łucja"),
        ("8859/5", "iso8859-5", "Иванов^Иван"),
        ("8859/7", "iso8859-7", "Διονυσιος"),
        ("8859/9", "iso8859-9", "Yılmaz^Çağrı"),
        ("8859/15", "iso8859-15", "Lebœuf"),
        ("GB 18030-2000", "gb18030", "王^億東"),  # 億 ends in the byte of "|".
        ("~ISO IR87", "iso2022_jp", "山本^万太郎"),  # So does 万.
        ("ASCII~ISO IR87", "iso2022_jp", "山田^太郎"),
        ("KS X 1001", "euc_kr", "홍^길동"),
    ],
)
def test_names_arrive_whole_in_each_character_set(site, declared, codec, name):
    content = fdg_order(name=name, character_set=declared)
    content = content.replace("|HOSPITAL|", f"|{name.replace('^', ' ')}|", 1)
    assert site.accept(content.encode(codec)).item.tags["PatientName"] == name


def test_the_default_character_set_is_never_guessed(site):
    content = fdg_order(character_set="", control_id="M7").encode("latin-1")
    ack = site.send(content)
    assert (ack.code, ack.field("MSA", 2), ack.field("ERR", 2)) == ("AE", "M7", "MSH^1^18")
    assert ack.field("MSA", 3).endswith("Hl7.DefaultCharacterSet")
    site.configure(DefaultCharacterSet="8859/1")
    assert site.accept(content).item.tags["PatientName"] == "Müller^Anna"


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"A\F\B\S\C\T\D\R\E", "A|B^C&D~E"),
        (r"\H\Latex\N\ allergy\.br\MRSA", "Latex allergy MRSA"),
        (r"50\50 chance", "50/50 chance"),
        ("Iodine & latex", "Iodine & latex"),
        ("Iodine\nand", "Iodine and"),
        (r"a\.sp999999999999\b", "a b"),
    ],
)
def test_free_text_loses_nothing(site, written, meant):
    obr = "OBR" + "|" * 13 + written + "|" * 11 + "CT"
    site.accept(message("ORM^O01", "PID|||P1", "ORC|NW|1", obr))
    assert site.item.tags["MedicalAlerts"] == meant


@pytest.mark.parametrize(
    ("content", "code", "place", "words"),
    [
        (message("ORU^R01"), "AR", "MSH^1^9^1^1", "ORM, OMI, OMG, ADT"),
        (message("ORM^O01", version="3.0"), "AR", "MSH^1^12", "version 2"),
        (message("ORM^O02"), "AR", "MSH^1^9^1^2", "O01"),
        (message("ORM^O01", "PID|||P1", "ORC|NW|1"), "AE", "IPC^1^5", "a procedure or a modality"),
        (ORDER + fdg_order("A2"), "AR", "MSH^2", "frame of its own"),
        ("FHS|^~\\&\r" + ORDER, "AR", "MSH^1", "batches"),
        ("MSH|^^^^|", "AR", "MSH^1", "different delimiters"),
        (ORDER.encode("utf-16"), "AR", "MSH^1^18", "UTF-16"),
        (ORDER + "NTE" + "|^" * 30_000, "AR", "", "50000 separators"),
        (ORDER + "NTE|\r" * 1000, "AR", "", "1000 segments"),
        (ORDER + "OBX|1|ST|123011^^DCM||Iohexol\r" * 298, "AE", "OBX^1", "at most 300"),
        (ORDER.replace("UNICODE UTF-8", "EBCDIC"), "AE", "MSH^1^18", "8859/1"),
        (fdg_order(name="山田").encode("iso2022_jp"), "AE", "MSH^1^18", "name the set"),
        (message("ORM^O01", "PID|||P1"), "AE", "ORC^1", "missing"),
        (ORDER + "PID|||P2", "AE", "PID^2", "one patient"),
        (ORDER + "ORC|CA|1\r" * 100, "AE", "ORC^1", "at most 100"),
        (ORDER.replace("|NW|", "|ZZ|"), "AE", "ORC^1^1", "NW"),
        (ORDER + "ORC|NW", "AE", "ORC^2^2", "placer, filler or accession"),
        (ORDER.replace("P1001^^^HOSPITAL", ""), "AE", "PID^1^3", "PatientID is required"),
        (ORDER.replace("P1001", r"P1\E\2"), "AE", "PID^1^3", "backslash"),
        (fdg_order(start="05/01/2027 09:30"), "AE", "ORC^1^7", "either way round"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_bad_message_is_told_where_and_why_and_stores_nothing(site, content, code, place, words):
    ack = site.send(content)
    assert (ack.code, ack.field("ERR", 2)) == (code, place)
    assert words in ack.problem
    assert site.items == []


def test_the_acknowledgement_goes_back_to_the_sender(site):
    ack = site.send(fdg_order(control_id="M1"))
    assert [ack.field("MSH", n) for n in (3, 4, 5, 6, 9, 11, 12, 18)] == [
        *("ORTHANC", "IMAGING", "RIS", "HOSPITAL"),
        *("ACK^O01^ACK", "P", "2.5.1", "UNICODE UTF-8"),
    ]
    assert ack.text.endswith("\rMSA|AA|M1\r")


def test_an_older_version_gets_the_error_where_it_looks_for_it(site):
    ack = site.send(fdg_order(version="2.3.1", patient_id=""))
    assert ack.field("MSH", 9) == "ACK^O01"
    assert ack.field("ERR", 1) == "PID^1^3^101&Required field missing&HL70357"
    assert ack.field("MSA", 3) == "PID-3: PatientID is required"


def test_text_in_an_error_cannot_add_fields():
    error = Hl7Error(ErrorCondition.DATA_TYPE_ERROR, None, "a|b\x1c\rc")
    ack = Ack(acknowledge(None, error).decode())
    assert r"a\F\b  c" in ack.problem
    assert ack.text.count("\r") == 3


def test_refusals_are_logged_and_counted_without_patient_data(site, caplog):
    caplog.set_level(logging.DEBUG)
    site.accept(fdg_order(name="Secret\\Q\\^" + "x" * 80))
    site.send(fdg_order(control_id="M2").replace("^^^2", "^^^Secret"))
    site.send(message("ORU^R01", "PID|||Secret"))
    assert "Answered AE to HL7 message 'M2' from 127.0.0.1: Data type error at ORC-7" in caplog.text
    assert "Secret" not in caplog.text
    assert "hl7_messages_with_warnings_total 1" in site.metrics.exposition().decode()
    for result in ("accepted", "error", "rejected"):
        assert f'hl7_messages_total{{result="{result}"}} 1' in site.metrics.exposition().decode()
