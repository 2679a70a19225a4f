"""This module provides the devices' totals and routes, without Orthanc."""

import json

from orthanc_conformance import schema
from orthanc_conformance.devices.acceptance import FaultAcceptanceStore
from orthanc_conformance.devices.new_faults import NewFaultDetector, NewFaultSettings
from orthanc_conformance.devices.report import DeviceReportReader
from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.rules.finding import Finding, ValueChange
from orthanc_conformance.rules.rule import Severity
from orthanc_conformance.web.devices import DeviceRoutes
from orthanc_conformance.web.messages import HttpRequest
from orthanc_conformance.web.router import Router
from tests.support.verdicts import CATALOGUE


class Site:
    """A `Site` counts objects and findings by device, and answers the routes under /devices."""

    def __init__(self, database, policy=None, *, more_rules=()):
        settings = schema.read(PolicySettings, policy or {})
        rules = [*(rule.id for rule in CATALOGUE), *more_rules]
        self.totals = DeviceTotals(
            database, new_fault_detector=NewFaultDetector(NewFaultSettings(), rules)
        )
        self.fault_acceptance = FaultAcceptanceStore(database)
        self._router = Router(Metrics())
        reports, policy = DeviceReportReader(database, CATALOGUE), Policy(settings, CATALOGUE)
        self.example = b""
        routes = DeviceRoutes(
            reports,
            self.fault_acceptance,
            self.totals,
            PolicyProvider(policy),
            lambda _: self.example,
        )
        routes.add_to(self._router)

    def receive(
        self,
        aet,
        *rules,
        day="",
        maker="ACME",
        software="",
        path="A.B",
        severity=Severity.ERROR,
        fixed=False,
        refused=False,
    ):
        """Count an object that breaks each rule at `path`, which is one path or a list of paths."""
        instance_info = InstanceInfo(modality="CT", manufacturer=maker, software_versions=software)
        device = instance_info, Sender(Origin.CSTORE, aet)
        findings = [
            Finding(rule, severity, place, "Doe^Jane", fixed, 3, (ValueChange(place, "Doe^Jane"),))
            for rule in rules
            for place in ([path] if isinstance(path, str) else path)
        ]
        instance = "" if refused else f"instance-{day}"
        self.totals.count_object(*device, refused=refused, day=day)
        self.totals.count_findings(*device, findings, instance, refused=refused, day=day)

    def get(self, path="", **options):
        return self._router.handle(HttpRequest("GET", f"/conformance/devices{path}", options))

    def post(self, path, **body):
        request = HttpRequest("POST", f"/conformance/devices{path}", body=json.dumps(body).encode())
        return self._router.handle(request)

    def devices(self, **options):
        return json.loads(self.get(**options).body)["Devices"]

    def report(self, form="", **options):
        return self.get(f"/{self.devices()[0]['ID']}{form}", **options).body
