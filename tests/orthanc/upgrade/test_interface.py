"""These tests check that the policies, rules, flags and names of 1.0.0 still do the same."""

import functools
import json
import re
import shutil

import pytest

from tests.support import release, senders
from tests.support.faults import IMAGE_TYPE, THERAPY
from tests.support.shared import shared
from tools import modality
from tools.objects import image

# Refused by 1.0.0 on a false alarm.
CORRECTED = {
    "CT-RDSR-ToshibaPixelMed.dcm": ["cp323-invalid-unit"],
    "NM-RRDSR-Siemens.dcm": ["cp335-relationship"],
}

# All of the documented interface, and groups and an id that have since been built in.
RULES = '''
from orthanc_conformance import Fault, Instance, Item, Rule, __version__, rule

@rule(
    "pixel-x", "error", needs=["InterventionSequence"], reference="Our handbook",
    repair="Renames the therapy.", opt_in=False,
    bad={"InterventionSequence": [{"TherapyDescription": "STENT"}]}, good={},
)
def therapy(instance: Instance):
    """A therapy has its old name.

    Billing depends on it.
    """
    for item in instance.find("TherapyDescription"):
        root, status = item.parent, 0x00180038
        assert isinstance(item, Item) and status in item and "Rows" not in item
        seen = [
            instance.sop_class_uid, item.text(status), root.values("ImageType"),
            list(map(float, root.numbers("PixelSpacing"))), bytes(root.raw("Modality")),
            len(root.items("InterventionSequence")), item.path(status),
            item.text("Rows"), list(item.values("Rows")), list(item.items("ContentSequence")),
        ]
        steps = [
            item.remove("TherapyDescription"), item.set("InterventionDescription", "Stent"),
            instance.root.set("StudyID", b"S1"),
        ]
        yield Fault(item, "TherapyDescription", "Rename it.", repair=steps, detail=str(seen))

@rule("value-date", "warning", repair="Fills it in.", opt_in=True)
def undated(instance):
    """The study has no date."""
    if not instance.root.text("StudyDate"):
        step = instance.root.set("StudyDate", "19000101")
        yield Fault(instance.root, "StudyDate", "No date.", [step])

@rule("identity-test-patient", "error")
def phantom(instance):
    """It is of the test patient."""
    if instance.root.text("PatientID") == "TEST":
        yield Fault(instance.root, "PatientID", "This is the test patient.")

assert isinstance(therapy, Rule) and __version__
'''
REGISTER = """
import orthanc_conformance
orthanc_conformance.register(rules=[therapy, undated, phantom])
"""
OPT_IN = ["value-date", "cp252-invalid-text"]
READ_SETTINGS = """
import json, sys
from orthanc_conformance import config, schema
from orthanc_conformance.cli.orthanc_json import parse

sections = [parse(text.encode()).get("Conformance", {}) for text in sys.argv[1:]]
print(json.dumps([schema.to_json(schema.read(config.Config, s)) for s in sections], default=str))
"""
POLICY = {
    "Coerce": ["pixel", "value"],
    "Reject": ["errors", "value", "pixel", "identity"],
    "Ignore": ["cp159"],
    "AssumeEncoding": "windows-1251",
    "Overrides": [
        {"Match": {"Manufacturer": "repair*", "Modality": "C?"}, "Coerce": ["all", *OPT_IN]},
        {"Match": {"CallingAet": "OLD_CT"}, "Reject": []},
    ],
    "Quarantine": {"MaximumSizeMb": 5},
    "Commitment": {"Enable": True, "Duplicates": "Allow"},
}
FILES = {
    "clean": image(),
    "therapy": image(THERAPY),
    "type": image(IMAGE_TYPE),
    "undated": image({"StudyDate": ""}),
    "dated": image({"StudyDate": "", "Manufacturer": "Repaired"}),
    "test": image({"PatientID": "TEST"}),
    "cyrillic": image({"Manufacturer": "Repaired", "InstitutionName": "Больница".encode("cp1251")}),
    "new faults": image({"StudyTime": b"08:30:00", "PixelData": ("OW", bytes(8)), "KVP": None}),
}
SITE_RULES = ("pixel-x", "value-date", "identity-test-patient")
known = functools.partial(release.known, site_rules=SITE_RULES)


def command(package, *arguments):
    return release.python(package, "-m", "orthanc_conformance", *arguments)


def verdicts(package, *arguments):
    """Run the command, and return its exit status and the JSON line of each file."""
    done = command(package, *arguments, "--format", "json")
    assert done.stdout or "no such file" in done.stderr, done.stderr
    lines = map(json.loads, done.stdout.splitlines())
    return done.returncode, {e["File"]: e | {"Findings": known(e["Findings"])} for e in lines}


def written(folder):
    """Remove the folder, and return its files without the time and release that a
    repair records.
    """
    files = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    shutil.rmtree(folder)
    varying = rb"\d{14}[.\d]*[+-]\d{4}|orthanc-conformance [.\d]+"
    return {file: re.sub(varying, b"", data) for file, data in files.items()}


def configuration(folder, conformance):
    (folder / "orthanc.json").write_text(json.dumps({"Conformance": conformance}))
    return folder / "orthanc.json"


@pytest.fixture
def images(tmp_path):
    (tmp_path / "rules.py").write_text(RULES)
    (tmp_path / "images").mkdir()
    for name, file in FILES.items():
        (tmp_path / "images" / name).write_bytes(file)
    return tmp_path / "images"


@pytest.mark.parametrize("policy", [{"Coerce": ["all"], "Reject": ["errors"]}, {"Reject": ["all"]}])
def test_a_broad_policy_repairs_and_refuses_the_same_real_files(earlier, tmp_path, policy):
    def outcome(package):
        arguments = [shared("samples"), shared("corpus"), "--out", tmp_path / "out"]
        settings = configuration(tmp_path, {"Coerce": []} | policy)
        _, files = verdicts(package, "fix", *arguments, "--config", settings)
        refused = {name.rpartition("/")[2]: each["RefusedFor"] for name, each in files.items()}
        return refused, written(tmp_path / "out")

    (refused, stored), (now_refused, now_stored) = outcome(earlier), outcome(release.TODAY)
    assert any(now_refused.values())
    assert now_refused == refused | {name: [] for name in CORRECTED}
    assert all(refused[name] in ([], rules) for name, rules in CORRECTED.items())
    assert [file for file in stored | now_stored if stored.get(file) != now_stored.get(file)] == []


@pytest.mark.parametrize(
    "arguments",
    [
        "check {images}",
        "check {images}/clean {images}/therapy {images}/new?faults",
        "check {images} {images}/absent",
        "check {images} --rules {rules} --config {config}",
        "check {images}/undated --rules {rules} --config {config} --calling-aet OLD_CT",
        "fix {images} --dry-run --coerce cp159 --coerce errors --assume-encoding windows-1251",
        "fix {images} --out {out} --rules {rules}",
    ],
)
def test_a_command_gives_the_same_json_files_and_exit_status(earlier, tmp_path, images, arguments):
    out, config = tmp_path / "out", configuration(tmp_path, POLICY)
    names = {"images": images, "out": out, "config": config, "rules": tmp_path / "rules.py"}
    words = [word.format(**names).replace("?", " ") for word in arguments.split()]

    def outcome(package):
        out.mkdir()
        return [*verdicts(package, *words), written(out)]

    assert list(release.losses(outcome(earlier), outcome(release.TODAY))) == []


def test_no_flag_rule_or_public_name_is_gone(earlier):
    def names(package):
        found = release.python(package, "-c", "import orthanc_conformance as o; print(*o.__all__)")
        rules = re.findall(r"^(\w+-[\w-]+ +\w+)", command(package, "rules").stdout, re.MULTILINE)
        flags = {
            f"{name} {flag}"
            for name in ("check", "fix", "rules", "explain")
            for flag in re.findall(r"--[a-z-]+", command(package, name, "--help").stdout)
        }
        return {*found.stdout.split(), *(" ".join(each.split()) for each in rules), *flags}

    before = names(earlier)
    assert {"register", "cp333-image-type error", "fix --dry-run"} <= before
    assert before - names(release.TODAY) == set()


def test_the_defaults_and_every_documented_configuration_mean_what_they_did(earlier):
    pages = "".join(page.read_text() for page in sorted(earlier.parent.glob("docs/*.md")))
    blocks = re.findall(r"^ *```json\n(.*?)^ *```$", pages, re.DOTALL | re.MULTILINE)
    texts = [each if each.lstrip().startswith("{") else f"{{{each}}}" for each in blocks]
    texts = ["{}", *(each for each in texts if '"Conformance"' in each)]
    texts.append((earlier.parent / "orthanc.json").read_text())
    assert len(texts) > 10

    def meanings(package):
        done = release.python(package, "-c", READ_SETTINGS, *texts)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    losses = list(release.losses(meanings(earlier), meanings(release.TODAY)))
    assert not losses, "\n".join(losses)


def test_a_sites_script_and_configuration_treat_each_object_as_they_did(start_orthanc, earlier):
    def outcome(package):
        orthanc = start_orthanc(POLICY, script=RULES + REGISTER, started=False)
        release.switch(orthanc, package)
        statuses = modality.store(orthanc.dicom_port, list(FILES.values()), "CT1")
        result = {"old": modality.store(orthanc.dicom_port, [image(IMAGE_TYPE)], "OLD_CT")}
        for (name, file), status in zip(FILES.items(), statuses, strict=True):
            if status:
                (entry,) = senders.quarantined(orthanc, file)
            else:
                id = senders.instance_id(orthanc, file)
                entry = orthanc.get(f"/conformance/instances/{id}").json()
                labels = orthanc.get(f"/instances/{id}/study").json().get("Labels", [])
                assert "conformance-error" not in labels
            result[name] = [status, entry.get("RefusedFor"), known(entry["Findings"])]
        assert orthanc.metric("internal_errors_total") == 0
        return result | {"policy": orthanc.get("/conformance/status").json()["Policy"]}

    before = outcome(earlier)
    assert [name for name in FILES if before[name][0]] == ["type", "undated", "test"]
    assert [(each["Rule"], each["Fixed"]) for each in before["therapy"][2]] == [("pixel-x", True)]
    assert list(release.losses(before, outcome(release.TODAY))) == []
