"""This module generates the tables of codes whose meanings are easily mixed up.

Where a code has several meanings, the first is the one to print.
"""

import re
from pathlib import Path

from tools.tables import concepts


def nm_views() -> dict[str, object]:
    """Return the table of the meanings in CID 26, the nuclear medicine projections."""
    meanings: dict[str, list[str]] = {}
    for entry in sorted(concepts.members(26)):
        for value, scheme in concepts.forms(entry.value, entry.scheme):
            meanings.setdefault(f"{scheme} {value}", []).append(entry.meaning)
    return {"Edition": f"{concepts.EDITION}, CID 26", "Meanings": dict(sorted(meanings.items()))}


def mammography(ballot_pack: Path) -> dict[str, object]:
    """Return the table of the DCM codes 111xxx in the ballot text, with old and new meanings."""
    listed = re.findall(r"\t(111\d{3})\s*\t([^\t\n]+)", ballot_pack.read_text(encoding="utf-8"))
    meanings = {value: [meaning.strip().replace("\N{EN DASH}", "-")] for value, meaning in listed}
    for value, _, meaning in concepts.of_scheme("DCM"):
        if value in meanings and meaning not in meanings[value]:
            meanings[value].append(meaning)
    return {
        "Edition": f"{concepts.EDITION}, Annex D, and the ballot text of 2003",
        "Meanings": {f"DCM {value}": each for value, each in meanings.items()},
    }
