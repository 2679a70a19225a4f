"""Reads the policy from Orthanc's configuration files, as people save them."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

from orthanc_conformance.cli.terminal import Misuse
from orthanc_conformance.config import SECTION, Config, read_config
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.schema import InvalidField

_POLICY_KEYS = ("Enable", "Coerce", "Reject", "Ignore", "AssumeEncoding", "Overrides")
_MAX_BYTES = 16 * 1024 * 1024
_VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}\n]*))?\}")
_STRING = r'"(?:[^"\\\n]|\\.)*"?'
_COMMENT_OR_UNSET = re.compile(rf"{_STRING}|//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)|\$\{{\w+\}}")
_TRAILING_COMMA = re.compile(rf"{_STRING}|,(?=\s*[\]}}])")


def read_settings(path: Path, site_rules: Sequence[Rule]) -> Config | None:
    """None if there is no section of ours. A mistake in it is reported as Orthanc would."""
    configuration = _merged(path)
    if isinstance(section := configuration.get(SECTION), dict):
        # Outside the policy, a setting may need a password that only the server has.
        configuration[SECTION] = {
            key: value for key, value in section.items() if not _VARIABLE.search(json.dumps(value))
        }
    try:
        config, _ = read_config(configuration, site_rules)
    except InvalidField as error:
        raise Misuse(f"{path}: {error}") from None
    return config if SECTION in configuration else None


def _merged(path: Path) -> dict[str, object]:
    """One file, or all `.json` files of a folder together, as Orthanc takes them."""
    try:
        files = [path]
        if path.is_dir():
            files = sorted(each for each in path.iterdir() if each.suffix.lower() == ".json")
        parts = {file: _checked(file, _parse(file)) for file in files}
    except OSError as error:
        raise Misuse(f"{error.filename or path}: {error.strerror}") from None
    if not files:
        raise Misuse(f"{path} holds no .json file")
    ours = [file for file, part in parts.items() if SECTION in part]
    if len(ours) > 1:
        raise Misuse(f"{ours[0]} and {ours[1]} both have a {SECTION} section; Orthanc allows one")
    return {key: value for part in parts.values() for key, value in part.items()}


def _checked(file: Path, configuration: object) -> dict[str, object]:
    if not isinstance(configuration, dict):
        raise Misuse(f"{file} is no Orthanc configuration: it must be a JSON object")
    section = configuration.get(SECTION)
    policy = [section.get(key) for key in _POLICY_KEYS] if isinstance(section, dict) else section
    written = json.dumps(policy, ensure_ascii=False)
    if unset := _VARIABLE.search(written):
        raise Misuse(f"{file}: the policy needs the environment variable {unset[1]}; set it")
    if "\ufffd" in written:
        raise Misuse(f"{file}: the policy has text that is not UTF-8. Save the file as UTF-8.")
    return configuration


def _parse(file: Path) -> object:
    with file.open("rb") as stream:
        data = stream.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise Misuse(f"{file} is larger than {_MAX_BYTES >> 20} MiB, so it is no configuration")
    text = re.sub("\r+\n?", "\n", data.decode(json.detect_encoding(data), "replace"))
    text = _COMMENT_OR_UNSET.sub(_as_json, _VARIABLE.sub(_substitute, text))
    text = _TRAILING_COMMA.sub(lambda match: " " if match[0] == "," else match[0], text)
    try:
        return json.loads(text.rstrip("\x1a\0 \t\n"), strict=False)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        advice = ". It is not UTF-8 either: save it as UTF-8." if "\ufffd" in text else ""
        raise Misuse(f"{file} is not valid JSON at {where}: {error.msg}{advice}") from None
    except (RecursionError, ValueError):
        raise Misuse(f"{file} is nested too deeply, or has an endless number") from None


def _substitute(match: re.Match[str]) -> str:
    name, default = match.groups()
    if default and len(default) > 1 and default[0] == default[-1] in "\"'":
        default = default[1:-1]
    return os.environ.get(name, match[0] if default is None else default)


def _as_json(match: re.Match[str]) -> str:
    token = match[0]
    if token.startswith("/"):
        return re.sub(".", " ", token)  # Errors keep their line and column.
    return f'"{token}"' if token.startswith("$") else token
