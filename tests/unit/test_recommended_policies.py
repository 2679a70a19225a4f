"""Every policy that the examples and the manual show is safe to copy."""

import dataclasses
import json
import re

import pytest

from orthanc_conformance.cli.orthanc_json import parse
from orthanc_conformance.config import read_config
from orthanc_conformance.dicom.file import is_dicom
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.policy import Policy
from tests.support.docs import PAGES
from tests.support.shared import shared
from tests.support.text import labelled
from tools.runtime.steps import CHECKOUT

pytestmark = pytest.mark.slow

POLICY_KEYS = ("Coerce", "Reject", "Ignore", "AssumeEncoding", "Overrides", "Rules")


def examples():
    """The name and the policy of each example that repairs or refuses."""
    texts = [
        (name, (CHECKOUT / name).read_text()) for name in ("orthanc.json", "docker/orthanc.json")
    ]
    for page in PAGES:
        blocks = re.findall(r"^ *```jsonc?\n(.*?)^ *```$", page.read_text(), re.S | re.M)
        texts += [(f"{page.name}-{number}", block) for number, block in enumerate(blocks)]
    for name, text in texts:
        if re.search(r'"Conformance".*"(Coerce|Reject)": \["', text, re.S):
            whole = f"{{{text}}}" if text.lstrip().startswith('"') else text
            section = parse(whole.encode())["Conformance"]
            policy = {key: section[key] for key in POLICY_KEYS if key in section}
            if "Rules" in policy or '"site' not in json.dumps(policy):  # Else they are in a script.
                yield pytest.param(policy, id=name)


def acting(section):
    """The policy, less the rules that it only reports: they would take most of the time."""
    config, policy = read_config({"Conformance": section})
    named = set(re.findall(r'"([a-z]\w*)[-:"]', json.dumps(section)))
    idle = {rule.group for rule in policy.catalogue.newer} - named
    return Policy(dataclasses.replace(config, ignore=(*config.ignore, *idle)), policy.catalogue)


@pytest.fixture(scope="module")
def real_files():
    paths = [path for name in ("samples", "corpus") for path in shared(name).rglob("*")]
    files = {path: path.read_bytes() for path in paths if path.is_file()}
    return {path: data for path, data in files.items() if is_dicom(data)}


@pytest.mark.parametrize("section", list(examples()))
def test_no_real_file_is_refused_and_every_repair_holds(section, real_files):
    assert len(real_files) > 100
    policy = acting(section)
    for path, data in real_files.items():
        result = inspect(data, policy, coerce=True)
        assert not result.failures, path
        assert not any(map(result.refusal_rules, result.effective_policies)), (
            path
        )  # Whoever sends it.
        if result.repaired:
            assert inspect(result.repaired, policy, coerce=True).repaired is None, path


@pytest.mark.parametrize("section", list(examples()))
@pytest.mark.parametrize(
    ("label", "text"),
    [("ISO_IR 100", "µGy".encode()), (None, b"\xb5Gy "), ("ISO IR 100", b"mGy "), ("X", b"\xb5G")],
)
def test_one_odd_character_from_any_device_is_no_reason_to_refuse(section, label, text):
    policy = acting(section)
    result = inspect(labelled(label, {"SeriesDescription": text}), policy, coerce=True)
    assert result.findings
    assert result.refusal_rules(policy.for_object(result.instance_info, "SOME_DEVICE")) == []
