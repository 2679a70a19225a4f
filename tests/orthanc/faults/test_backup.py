"""These tests run the commands of docs/guides/backup-and-upgrade.md."""

import os
import shlex
import shutil
import subprocess

import pytest

from tests.support.docs import code_blocks
from tests.support.traffic import Traffic, quarantined, start_site

BACK_UP, RESTORE, DUMP, RESTORE_DUMP, START_AFRESH, LIST_AGAIN = code_blocks(
    "guides/backup-and-upgrade.md", "sh"
)


@pytest.fixture
def shell(tmp_path):
    def run(orthanc, script):
        variables = {
            "DATA": str(orthanc.data_directory),
            "BACKUP": str(tmp_path / "backup"),
            "DATABASE": orthanc.configuration["Conformance"].get("Database", ""),
            "ORTHANC": orthanc.url,
            "no_proxy": "127.0.0.1",
        }
        subprocess.run(["sh", "-ec", script], env=os.environ | variables, check=True, timeout=120)

    return run


def need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


def assert_restored(orthanc, shell, back_up, restore):
    earlier = Traffic(orthanc)
    earlier.fill_records()
    shell(orthanc, back_up)
    Traffic(orthanc).refuse()
    assert orthanc.stop() == 0
    shell(orthanc, restore)
    orthanc.start()
    earlier.assert_nothing_lost()
    assert quarantined(orthanc).keys() == earlier.refused.keys()


def test_sqlite_is_backed_up_while_orthanc_runs(start_orthanc, shell):
    need("sqlite3")
    assert_restored(start_site(start_orthanc), shell, BACK_UP, RESTORE)


def test_postgresql_is_backed_up_while_orthanc_runs(start_orthanc, postgres, shell):
    programs = "".join(
        f'{name}() {{ {shlex.join(postgres.command(name))} "$@"; }}\n'
        for name in ("pg_dump", "psql", "pg_restore")
    )
    orthanc = start_site(start_orthanc, {"Database": postgres.new_database()})
    assert_restored(orthanc, shell, programs + DUMP, programs + RESTORE_DUMP)


def test_starting_afresh_and_listing_the_quarantined_files_again(start_orthanc, shell):
    need("curl")
    orthanc = start_site(start_orthanc)
    Traffic(orthanc).refuse()
    listed = quarantined(orthanc)
    shell(orthanc, START_AFRESH)
    assert quarantined(orthanc) == {}
    shell(orthanc, LIST_AGAIN)
    assert quarantined(orthanc) == listed
