import errno
import os
from pathlib import Path

import pydicom
import pytest
from pydicom.data import get_testdata_file

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.splice import splice
from tools.objects import image

RETIRED = {"TherapyDescription": "STENT"}
BAD_NAME = {"PatientName": b"M\xfcller"}


def tree(folder):
    return sorted(str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file())


@pytest.mark.parametrize("size", [8, 512], ids=["read", "mapped"])
def test_the_output_is_the_whole_tree_repaired(cli, save, size):
    faulty = save("in/a/1", image(RETIRED, size=size))
    clean = save("in/b/1", image(size=size))
    save("in/notes.txt", "Not an image.")
    result = cli("fix", "in", "--out", "out")

    assert (result.status, tree("out")) == (0, ["a/1", "b/1"])
    assert pydicom.dcmread("out/a/1").InterventionDescription == "STENT"
    assert (Path("in/a/1").read_bytes(), Path("out/b/1").read_bytes()) == (faulty, clean)
    assert 'TherapyDescription: "STENT" -> absent' in result.out
    assert "1 repaired.\nSkipped 1 other file.\nWrote 2 files to out." in result.out


@pytest.mark.parametrize("out", [[], ["--out", "out"]])
def test_a_dry_run_shows_the_changes_and_writes_nothing(cli, save, out):
    save("in/a", image(RETIRED))
    result = cli("fix", "in", "--dry-run", *out)
    assert 'InterventionDescription: absent -> "STENT"' in result.out
    assert "1 would be repaired" in result.out
    assert list(Path().iterdir()) == [Path("in")]


def test_opt_in_repairs_need_their_id_and_coerce_leaves_out_the_rest(cli, save):
    save("in/a", image(RETIRED | BAD_NAME))
    encoding = ["--assume-encoding", "windows-1252"]
    assert cli("fix", "in", "--out", "safe", *encoding).status == 1
    assert cli("fix", "in", "--out", "id", *encoding, "--coerce", "cp252-invalid-text").status == 0

    safe, by_id = pydicom.dcmread("safe/a"), pydicom.dcmread("id/a")
    assert ("TherapyDescription" in safe, "SpecificCharacterSet" in safe) == (False, False)
    assert (by_id.TherapyDescription, by_id.SpecificCharacterSet) == ("STENT", "ISO_IR 192")


@pytest.mark.parametrize("paths", [["x/a/1", "x/b/1"], ["x/a", "x/b"], ["x/a/../b/1", "x/a"]])
def test_files_of_the_same_name_are_all_kept(cli, save, paths):
    first, second = save("x/a/1", image()), save("x/b/1", image())
    assert cli("fix", *paths, "--out", "out").status == 0
    assert [Path("out", name).read_bytes() for name in tree("out")] == [first, second]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["in"], "needs --out"),
        (["in", "--out", "in"], "never overwritten"),
        (["in/a", "--out", "link"], "never overwritten"),
        (["in", "--out", "in/a"], "is not a folder"),
        (["in", "--out", "out", "--coerce", "cp195"], 'unknown rule "cp195"'),
        (["in", "--out", "out", "--assume-encoding", "klingon"], '"klingon" is no encoding'),
    ],
)
def test_misuse_writes_nothing(cli, save, arguments, cause):
    before = save("in/a", image(RETIRED))
    Path("link").symlink_to("in")
    result = cli("fix", *arguments)
    assert (result.status, cause in result.err) == (2, True)
    assert (tree("in"), Path("in/a").read_bytes(), Path("out").exists()) == (["a"], before, False)


def test_an_existing_file_is_never_replaced(cli, save):
    before = save("in/a", image(RETIRED))
    save("in/b", image())
    Path("out").mkdir()
    Path("out/a").symlink_to("../in/a")
    result = cli("fix", "in", "--out", "out")
    assert (result.status, Path("in/a").read_bytes(), tree("out")) == (2, before, ["a", "b"])
    assert "out/a exists" in result.err


def test_an_output_folder_inside_the_input_is_not_read(cli, save):
    save("in/a", image())
    save("in/out/earlier", image())
    assert cli("fix", "in", "--out", "in/out").status == 0
    assert tree("in/out") == ["a", "earlier"]


@pytest.mark.parametrize(
    ("error", "status"), [(OSError(errno.ENOSPC, "No space left"), 2), (KeyboardInterrupt(), 130)]
)
def test_an_interrupted_write_leaves_no_file(cli, save, monkeypatch, error, status):
    def fail(_):
        raise error

    save("in/a", image())
    monkeypatch.setattr(os, "fsync", fail)
    assert (cli("fix", "in", "--out", "out").status, tree("out")) == (status, [])


def test_a_file_system_without_hard_links_is_written_to(cli, save, monkeypatch):
    def refuse(*_):
        raise PermissionError

    file = save("in/a", image())
    monkeypatch.setattr(Path, "hardlink_to", refuse)
    assert cli("fix", "in", "--out", "out").status == 0
    assert (tree("out"), Path("out/a").read_bytes()) == (["a"], file)


def test_a_private_file_stays_private(cli, save):
    save("in/a", image(RETIRED))
    Path("in/a").chmod(0o600)
    cli("fix", "in", "--out", "out")
    assert Path("out/a").stat().st_mode & 0o777 == 0o600


def test_a_dicomdir_is_copied_unchanged_because_it_holds_offsets(cli, save):
    with ElementIndex(Path(get_testdata_file("DICOMDIR")).read_bytes()) as index:
        (item, *_) = index.find("SpecificCharacterSet")
        before = save(
            "in/DICOMDIR", splice(index, [item.set("SpecificCharacterSet", "ISO IR 100")])
        )
    result = cli("fix", "in", "--out", "out")
    assert (result.status, Path("out/DICOMDIR").read_bytes()) == (1, before)
    assert "Not repaired" in result.out
