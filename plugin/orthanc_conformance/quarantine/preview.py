"""This module shows what repairs would do to quarantined objects, without changing anything."""

import collections
import contextlib
import time
from collections.abc import Iterator, Sequence
from typing import Any

from orthanc_conformance import schema
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.release import QuarantineReleaser, RepairChoice
from orthanc_conformance.rules.finding import Finding, ValueChange

_MAX_OBJECTS = 50
_MAX_SECONDS = 5
_MAX_CHANGES = 100


class RepairPreviewer:
    """A `RepairPreviewer` tries repairs on a sample of objects before an operator releases them."""

    def __init__(
        self, quarantine: Quarantine, releaser: QuarantineReleaser, policies: PolicyProvider
    ) -> None:
        self._quarantine = quarantine
        self._releaser = releaser
        self._policies = policies

    def of(
        self, ids: Sequence[str], selectors: tuple[str, ...] | None, encoding: str | None
    ) -> dict[str, Any]:
        """Return the possible repairs, the changes that they make, and the findings that remain.

        Only a sample of the objects is examined. If `selectors` is None, the repairs are chosen
        from the objects' findings.
        """
        sample = ids[:: -(-len(ids) // _MAX_OBJECTS)]
        entries = [entry for id in sample if (entry := self._quarantine.entry(id))]
        if selectors is None:
            selectors = tuple(sorted({rule for each in entries for rule in self._suggested(each)}))
        repairs, deadline = RepairChoice(selectors, encoding), time.monotonic() + _MAX_SECONDS
        changes = collections.Counter[tuple[str, ValueChange]]()
        broken, left, examined, staying = set[str](), dict[str, Finding](), 0, 0
        for entry in entries:
            with contextlib.suppress(LoggableError):  # A release will report a damaged object.
                data = self._quarantine.content(entry["ID"]) or b""
                inspection = self._releaser.try_repairs(data, repairs)
                findings = inspection.findings
                remaining = self._releaser.remaining_refusals(entry, inspection)
                examined += 1
                staying += bool(remaining or inspection.failures)
                broken |= {finding.rule for finding in findings}
                changes.update((f.rule, change) for f in findings for change in f.changes)
                left |= {finding.rule: finding for finding in remaining}
            if time.monotonic() > deadline:
                break
        return {
            "Objects": len(ids),
            "Examined": examined,
            "Staying": staying,
            "Repairs": [
                {
                    "Rule": rule.id,
                    "Repair": rule.repair,
                    "OptIn": rule.opt_in,
                    "Chosen": rule.id in selectors,
                }
                for rule in self._policies.current().catalogue
                if rule.repair and (rule.id in broken or rule.id in selectors)
            ],
            "Changes": [
                {"Rule": rule, **schema.to_json(change), "Objects": count}
                for (rule, change), count in changes.most_common(_MAX_CHANGES)
            ],
            "MoreChanges": max(0, len(changes) - _MAX_CHANGES),
            "Left": list(left.values()),
        }

    def _suggested(self, entry: dict[str, Any]) -> Iterator[str]:
        """Yield the ids of the rules whose repairs are suggested for a quarantined object.

        These are the repairs that the site makes anyway, and the repairs of the rules for which the
        object was refused, unless they are opt-in.
        """
        keys = schema.to_json(InstanceInfo())
        instance_info = schema.read(InstanceInfo, {key: entry.get(key, "") for key in keys})
        effective_policy = self._policies.current().for_object(instance_info)
        for id in {finding["Rule"] for finding in entry["Findings"]}:
            rule = self._policies.current().catalogue.get(id)
            refused = id in entry["RefusedFor"]
            if (
                rule
                and rule.repair
                and (effective_policy.coerces(id) or (refused and not rule.opt_in))
            ):
                yield id
