"""This module parses JSON as Orthanc does: with comments, trailing commas and variables.

The variables come from the environment. If a key is given twice, the last value counts.
"""

import json
import os
import re
from typing import Any

VARIABLE = re.compile(r"\$\{(\w+)(?::-([^}\n]*))?\}")

_STRING = r'"(?:[^"\\\n]|\\.)*"?'
_COMMENT_OR_UNSET = re.compile(rf"{_STRING}|//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)|\$\{{\w+\}}")
_TRAILING_COMMA = re.compile(rf"{_STRING}|,(?=\s*[\]}}])")


def parse(data: bytes) -> Any:
    """Parse a configuration file. A reference to a variable that is not set stays in the text.

    Raises ValueError with a message that the caller puts after the file's name.
    """
    text = re.sub("\r+\n?", "\n", data.decode(json.detect_encoding(data), "replace"))
    text = _COMMENT_OR_UNSET.sub(_as_json, VARIABLE.sub(_substitute, text))
    text = _TRAILING_COMMA.sub(lambda match: " " if match[0] == "," else match[0], text)
    try:
        return json.loads(text.rstrip("\x1a\0 \t\n"), strict=False)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        advice = ". It is not UTF-8 either: save it as UTF-8." if "\ufffd" in text else ""
        raise ValueError(f"is not valid JSON at {where}: {error.msg}{advice}") from None
    except (RecursionError, ValueError):
        raise ValueError("is nested too deeply, or has a number with too many digits") from None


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
