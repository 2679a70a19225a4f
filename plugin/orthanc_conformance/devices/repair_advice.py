"""This module writes the override that switches a repair on for one device."""

import dataclasses
import json

from orthanc_conformance import schema
from orthanc_conformance.devices.report import DeviceReport
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import DeviceMatch, PolicyOverride, PolicySettings
from orthanc_conformance.rules.rule import Rule


@dataclasses.dataclass(frozen=True)
class RepairAdvice:
    """A `RepairAdvice` says what a fault's repair does, and how to switch it on for a device."""

    repair: str  # This text says what the repair does. It is empty if the rule has no repair.
    opt_in: bool = False
    active: bool = False
    configuration: str | None = None
    # A repair does not work in every case. This is None if no stored example has the fault.
    repairs_example: bool | None = None


def advise_repair(
    policy: Policy,
    device: DeviceReport,
    rule: Rule,
    attribute: str,
    example: bytes | None,
) -> RepairAdvice:
    """Return the advice for repairing `rule` at `attribute` on `device`.

    If the repair is not switched on yet, try it on `example`, which is a stored file with the
    fault.
    """
    if not rule.repair:
        return RepairAdvice("")
    # The override cannot match by AE title, which Orthanc gives only after the repairs have run.
    names = {
        name: getattr(device, name)
        for name in ("modality", "manufacturer", "manufacturer_model_name", "station_name")
    }
    instance_info = InstanceInfo(**names)
    description = " ".join(rule.repair.split())
    if policy.for_object(instance_info).coerces(rule.id, attribute):
        return RepairAdvice(description, rule.opt_in, active=True)

    # Only the first matching override applies, so the new one repeats the device's settings.
    base = policy.settings
    repairing = policy.settings_for(instance_info)
    selector = f"{rule.id}:{attribute}" if attribute else rule.id
    refusing = policy.settings_for(instance_info, device.calling_aet)
    encoding = repairing.assume_encoding
    override = PolicyOverride(
        DeviceMatch(**names),
        coerce=(*repairing.coerce, selector),
        reject=None if refusing.reject == base.reject else refusing.reject,
        ignore=None if refusing.ignore == base.ignore else refusing.ignore,
        assume_encoding=None if encoding == base.assume_encoding else encoding,
    )
    lines = json.dumps(schema.to_json(override), indent=2, ensure_ascii=False)
    if example is None:
        return RepairAdvice(description, rule.opt_in, False, lines)
    trial = Policy(PolicySettings(coerce=(selector,), assume_encoding=encoding), policy.catalogue)
    findings = inspect(example, trial, coerce=True).findings
    fixed = [f.fixed for f in findings if f.rule == rule.id and attribute in ("", f.attribute)]
    return RepairAdvice(description, rule.opt_in, False, lines, all(fixed) if fixed else None)
