"""This module reads the `Conformance` section of Orthanc's configuration."""

import dataclasses
from collections.abc import Iterable, Mapping

from orthanc_conformance import schema
from orthanc_conformance.access.roles import AccessSettings
from orthanc_conformance.commitment.commitment import CommitmentSettings
from orthanc_conformance.devices.new_faults import NewFaultSettings
from orthanc_conformance.dose.settings import DoseCheckSettings
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.hl7.settings import Hl7Settings
from orthanc_conformance.mpps.settings import MppsSettings
from orthanc_conformance.quarantine.settings import QuarantineSettings
from orthanc_conformance.records.postgresql import PostgresqlServer
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist.settings import WorklistSettings

SECTION = "Conformance"


@dataclasses.dataclass(frozen=True)
class Config(PolicySettings):
    """A `Config` holds the whole `Conformance` section: the policy and each feature's settings."""

    enable: bool = True
    data_directory: str | None = None
    database: str | None = dataclasses.field(default=None, repr=False)
    access: AccessSettings = dataclasses.field(default_factory=AccessSettings)
    new_faults: NewFaultSettings = dataclasses.field(default_factory=NewFaultSettings)
    quarantine: QuarantineSettings = dataclasses.field(default_factory=QuarantineSettings)
    commitment: CommitmentSettings = dataclasses.field(default_factory=CommitmentSettings)
    worklist: WorklistSettings = dataclasses.field(default_factory=WorklistSettings)
    hl7: Hl7Settings = dataclasses.field(default_factory=Hl7Settings)
    mpps: MppsSettings = dataclasses.field(default_factory=MppsSettings)
    dose_check: DoseCheckSettings = dataclasses.field(default_factory=DoseCheckSettings)

    def __post_init__(self) -> None:
        super().__post_init__()
        schema.require_utf8(schema.to_json(self.access), "Access")
        schema.require_utf8(self.hl7.constants, "Hl7.Constants")
        schema.require_utf8(self.hl7.values, "Hl7.Values")
        try:
            if self.database:
                PostgresqlServer.from_url(self.database)
        except ValueError as error:
            raise InvalidField("Database", str(error)) from None


def read_config(
    orthanc_config: Mapping[str, object], site_rules: Iterable[Rule] = ()
) -> tuple[Config, Policy]:
    """Read the plugin's section from Orthanc's whole configuration, and build its policy.

    Raises `InvalidField` if the section has a mistake, or if its name seems to be misspelled.
    """
    if SECTION not in orthanc_config:
        # Orthanc ignores a misspelled section, so the policy would be off without any warning.
        for key in orthanc_config:
            if schema.nearest(key, [SECTION], similarity=0.85):
                raise InvalidField("", schema.unknown("section", key, [SECTION]))
    config = schema.read(Config, orthanc_config.get(SECTION, {}), SECTION)
    try:
        return config, Policy(config, RuleCatalogue([*site_rules, *config.configured_rules]))
    except InvalidField as error:
        raise error.under(SECTION) from None
