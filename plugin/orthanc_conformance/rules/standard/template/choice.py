"""This module decides which root template a report follows.

It uses the template that the report declares. If the report declares none, its SOP Class, title and
content may imply one.
"""

import functools
from typing import Any

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules import tables
from orthanc_conformance.rules.content_tree import ContentTree
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.report_iods import report_iod


@functools.cache
def _roots() -> list[dict[str, Any]]:
    return list(tables.load("templates/roots")["Roots"])


def declared(item: Item) -> tuple[str, str]:
    """Return the item's Template Identifier and Mapping Resource, or two empty strings."""
    for each in item.items("ContentTemplateSequence"):
        # Some devices write "TID 10011".
        identifier = each.text("TemplateIdentifier").removeprefix("TID").strip()
        return identifier, each.text("MappingResource")
    return "", ""


def root_template(instance: Instance) -> str | None:
    """Return the identifier of the report's root template.

    Return None if the object is not a report, or if the plugin has no table for its template.
    """
    if not report_iod(instance):
        return None
    identifier, resource = declared(instance.root)
    if identifier:
        known = (root for root in _roots() if not resource or resource in root["Resources"])
        return identifier if any(root["Template"] == identifier for root in known) else None
    tree = instance.shared(ContentTree)
    for root in _roots():
        if instance.sop_class_uid in root["SopClasses"] and _is_implied(root, instance, tree):
            return str(root["Template"])
    return None


def _is_implied(root: dict[str, Any], instance: Instance, tree: ContentTree) -> bool:
    if root["Required"]:
        return True
    marker_concepts = set(root["Signs"])
    return tree.root.name in root["Titles"] and (
        not marker_concepts
        or any(
            s.name in marker_concepts or s.code in marker_concepts
            for s in tree.signatures[instance.root]
        )
    )
