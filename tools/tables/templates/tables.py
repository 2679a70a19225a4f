"""This module builds a table for each root template, and one that lists the root templates."""

import re
from pathlib import Path
from typing import Any

from orthanc_conformance.rules import tables as shipped
from tools.tables.templates import amendments
from tools.tables.templates.rows import Row, rows
from tools.tables.templates.source import CREDIT, EDITION, PixelMedSource, concept

Table = dict[str, Any]
_HEAD = {"Edition": EDITION, "Source": CREDIT}


def tables(folder: Path) -> dict[str, Table]:
    """Return all tables by name. A root template's table has every template that it includes."""
    source = PixelMedSource(folder, amendments.OLDER_CODES)
    roots = [tid for tid, template in source.templates.items() if template.get("root") == "T"]
    listing = _HEAD | {"Roots": [_root(source, tid) for tid in roots]}
    return {"roots": listing} | {tid: _table(source, tid) for tid in roots}


def _root(source: PixelMedSource, tid: str) -> Table:
    uses = [
        (iod.attrib["sopclass"], use.attrib)
        for iod in source.iods
        for use in iod.iterfind(f"invokeroottemplate[@tid='{tid}']")
    ]
    titles = [title for _, use in uses if (title := concept(use, "DocumentTitle"))]
    titles += rows(source, tid)[0].get("Names", []) + amendments.TITLES.get(tid, [])
    # A summary or a list of findings is too common a title to imply a private template.
    resources = {
        use["templatemappingresource"] for _, use in uses if "templatemappingresource" in use
    }
    implied = resources <= {"DCMR"} or any("cvDocumentTitle" in use for _, use in uses)
    return {
        "Template": tid,
        "Resources": sorted(resources),
        "SopClasses": list(dict.fromkeys(sop_class for sop_class, _ in uses)),
        "Required": any(use.get("tidRequired") == "T" for _, use in uses),
        "Titles": source.forms(titles) if implied else [],
        "Signs": source.forms(amendments.SIGNS.get(tid, ())),
    }


def _table(source: PixelMedSource, root: str) -> Table:
    templates: Table = {}
    wanted = [root]
    for tid in wanted:
        own = rows(source, tid)
        extensible = source.templates[tid].get("extensible") == "T" or tid in amendments.INCOMPLETE
        templates[tid] = {"Tid": _number(tid), "Extensible": extensible, "Rows": own}
        included = dict.fromkeys(row["Include"] for row in own if "Include" in row)
        wanted += [each for each in included if each not in wanted]
    every = [row for template in templates.values() for row in template["Rows"]]
    cids = sorted({cid for row in every for cid in _cids(row) if not cid.startswith("$")})
    return _HEAD | {"Templates": templates, "Groups": {cid: _group(source, cid) for cid in cids}}


def _number(tid: str) -> str:
    """Return the template's number, without the suffix that marks a variant in the source."""
    number = re.match(r"\d+(?:[a-c]$)?", tid)
    return number[0].upper() if number else tid


def _cids(row: Row) -> list[str]:
    return [row[key] for key in ("NamesFrom", "Codes") if key in row] + [
        *row.get("With", {}).values()
    ]


def _group(source: PixelMedSource, cid: str) -> Table:
    if cid in amendments.ENUMERATED:
        members = amendments.ENUMERATED[cid]
        return {"Cids": [], "Enumerated": members, "Members": source.forms(members)}
    cids = amendments.GROUPS.get(cid, [cid] if cid.isdigit() else [])
    members = [member for each in cids for member in source.members(each)]
    # The table for CP-1631 also has the members of earlier editions.
    former = shipped.load("context_groups")["Groups"].get(cid, {}).get("Members", {})
    members += [f"{scheme}:{value}" for scheme, values in former.items() for value in values]
    return {"Cids": cids, "Members": sorted(source.forms(members))}
