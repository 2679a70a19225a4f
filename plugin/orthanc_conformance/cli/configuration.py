"""This module reads the plugin's settings from Orthanc's configuration files."""

import json
from collections.abc import Sequence
from pathlib import Path

from orthanc_conformance.cli.orthanc_json import VARIABLE, parse
from orthanc_conformance.cli.terminal import UsageError
from orthanc_conformance.config import SECTION, Config, read_config
from orthanc_conformance.rules.rule import Rule

_POLICY_KEYS = ("Enable", "Coerce", "Reject", "Ignore", "AssumeEncoding", "Overrides", "Rules")
_MAX_BYTES = 16 * 1024 * 1024


def read_settings(path: Path, site_rules: Sequence[Rule]) -> Config | None:
    """Return the `Conformance` section of a configuration file or folder, or None if it has none.

    A mistake in the section raises `UsageError`, with the message that Orthanc's log would have.
    """
    configuration = _merged(path)
    if isinstance(section := configuration.get(SECTION), dict):
        # A setting outside the policy may use a variable, such as a password, that is set only on
        # the server. Such a setting is left out.
        configuration[SECTION] = {
            key: value for key, value in section.items() if not VARIABLE.search(json.dumps(value))
        }
    try:
        config, _ = read_config(configuration, site_rules)
    except ValueError as error:
        raise UsageError(f"{path}: {error}") from None
    return config if SECTION in configuration else None


def _merged(path: Path) -> dict[str, object]:
    """Read one file, or merge all `.json` files of a folder as Orthanc does."""
    try:
        files = [path]
        if path.is_dir():
            files = sorted(each for each in path.iterdir() if each.suffix.lower() == ".json")
        parts = {file: _checked(file, _parse(file)) for file in files}
    except OSError as error:
        raise UsageError(f"{error.filename or path}: {error.strerror}") from None
    if not files:
        raise UsageError(f"{path} holds no .json file")
    sources = [file for file, part in parts.items() if SECTION in part]
    if len(sources) > 1:
        raise UsageError(
            f"{sources[0]} and {sources[1]} both have a {SECTION} section; Orthanc allows one"
        )
    return {key: value for part in parts.values() for key, value in part.items()}


def _checked(file: Path, configuration: object) -> dict[str, object]:
    if not isinstance(configuration, dict):
        raise UsageError(f"{file} is not an Orthanc configuration: it must be a JSON object")
    section = configuration.get(SECTION)
    policy = [section.get(key) for key in _POLICY_KEYS] if isinstance(section, dict) else section
    written = json.dumps(policy, ensure_ascii=False)
    if unset := VARIABLE.search(written):
        raise UsageError(f"{file}: the policy needs the environment variable {unset[1]}; set it")
    if "\ufffd" in written:
        raise UsageError(f"{file}: the policy has text that is not UTF-8. Save the file as UTF-8.")
    return configuration


def _parse(file: Path) -> object:
    with file.open("rb") as stream:
        data = stream.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise UsageError(
            f"{file} is larger than {_MAX_BYTES >> 20} MiB, the limit for a configuration"
        )
    try:
        return parse(data)
    except ValueError as error:
        raise UsageError(f"{file} {error}") from None
