"""The lines of configuration that switch a repair on for one device."""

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
    repair: str  # What it does; empty if there is none.
    opt_in: bool = False
    active: bool = False
    configuration: str | None = None
    # A rule's repair does not cure every case. None if there is no stored example to try it on.
    repairs_example: bool | None = None


def advise_repair(
    policy: Policy,
    device: DeviceReport,
    rule: Rule,
    attribute: str,
    example: bytes | None,
) -> RepairAdvice:
    if not rule.repair:
        return RepairAdvice("")
    # Not by AE title, which Orthanc tells only after repairs have run.
    names = {
        name: getattr(device, name)
        for name in ("modality", "manufacturer", "manufacturer_model_name", "station_name")
    }
    instance_info = InstanceInfo(**names)
    words = " ".join(rule.repair.split())
    if policy.for_object(instance_info).coerces(rule.id, attribute):
        return RepairAdvice(words, rule.opt_in, active=True)

    # The first override that matches is the only one, so this takes over the device's lists.
    base = policy.settings
    repairing = policy.settings_for(instance_info)
    selector = f"{rule.id}:{attribute}" if attribute else rule.id
    judging = policy.settings_for(instance_info, device.calling_aet)
    encoding = repairing.assume_encoding
    override = PolicyOverride(
        DeviceMatch(**names),
        coerce=(*repairing.coerce, selector),
        reject=None if judging.reject == base.reject else judging.reject,
        ignore=None if judging.ignore == base.ignore else judging.ignore,
        assume_encoding=None if encoding == base.assume_encoding else encoding,
    )
    lines = json.dumps(schema.to_json(override), indent=2, ensure_ascii=False)
    if example is None:
        return RepairAdvice(words, rule.opt_in, False, lines)
    trial = Policy(PolicySettings(coerce=(selector,), assume_encoding=encoding), policy.catalogue)
    findings = inspect(example, trial, coerce=True).findings
    fixed = [f.fixed for f in findings if f.rule == rule.id and attribute in ("", f.attribute)]
    return RepairAdvice(words, rule.opt_in, False, lines, all(fixed) if fixed else None)
