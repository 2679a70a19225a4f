"""This package holds tables from the standards, which `python -m tools.tables` generates."""

import json
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent


def load(name: str) -> Any:
    """Read a JSON table. Nothing is cached here: each caller keeps the form that it needs."""
    return json.loads((FOLDER / f"{name}.json").read_bytes())
