"""Tables from the standards, written by `python -m tools.tables` and read on first use."""

import json
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent


def load(name: str) -> Any:
    """The caller keeps the result, in the form that suits its look-ups."""
    return json.loads((FOLDER / f"{name}.json").read_bytes())
