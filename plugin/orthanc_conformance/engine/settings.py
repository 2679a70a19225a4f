"""This module has the configuration keys that say what to do with a faulty object."""

import dataclasses

from orthanc_conformance.dicom.charset import assumption
from orthanc_conformance.rules.configured.settings import RuleSettings
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.schema import InvalidField, require_utf8


@dataclasses.dataclass(frozen=True)
class DeviceMatch:
    """A `DeviceMatch` is the `Match` of an override: wildcards that must all fit the object."""

    calling_aet: str | None = None
    modality: str | None = None
    sop_class_uid: str | None = None
    manufacturer: str | None = None
    manufacturer_model_name: str | None = None
    station_name: str | None = None

    def __post_init__(self) -> None:
        if all(pattern is None for pattern in dataclasses.astuple(self)):
            raise InvalidField("", 'is empty; name something to match, as in {"Modality": "NM"}')
        require_utf8(list(dataclasses.astuple(self)))


@dataclasses.dataclass(frozen=True)
class PolicyOverride:
    """A `PolicyOverride` replaces some of the policy's lists for the objects that it matches."""

    match: DeviceMatch
    coerce: tuple[str, ...] | None = None
    reject: tuple[str, ...] | None = None
    ignore: tuple[str, ...] | None = None
    assume_encoding: str | None = None

    def __post_init__(self) -> None:
        _check_encoding(self.assume_encoding)
        for key, value in ("Coerce", self.coerce), ("AssumeEncoding", self.assume_encoding):
            if value is not None and self.match.calling_aet is not None:
                raise InvalidField(
                    key,
                    "cannot go with CallingAet, because Orthanc tells the calling AE title only "
                    "after repairs have run. Match on StationName or Manufacturer instead.",
                )


@dataclasses.dataclass(frozen=True)
class PolicySettings:
    """A `PolicySettings` is the policy as the site wrote it in the configuration."""

    coerce: tuple[str, ...] = ()
    reject: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    assume_encoding: str | None = None
    overrides: tuple[PolicyOverride, ...] = ()
    rules: tuple[RuleSettings, ...] = ()

    def __post_init__(self) -> None:
        _check_encoding(self.assume_encoding)
        ids = [rule.id_ for rule in self.rules]
        for number, id in enumerate(ids):
            if id in ids[:number]:
                raise InvalidField(f"Rules[{number}].Id", f"is that of Rules[{ids.index(id)}] too")

    @property
    def configured_rules(self) -> list[Rule]:
        return [each.rule for each in self.rules]


def _check_encoding(name: str | None) -> None:
    try:
        if name is not None:
            assumption(name)
    except ValueError as error:
        raise InvalidField("AssumeEncoding", str(error)) from None
