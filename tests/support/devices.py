"""The devices' totals and routes, with no Orthanc."""

import json

from orthanc_conformance import schema
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.provenance import Origin, Provenance, Sender
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.reports.devices.novelty import NewFaultSettings, Novelty
from orthanc_conformance.reports.devices.report import DeviceReports
from orthanc_conformance.reports.devices.review import Review
from orthanc_conformance.reports.totals import Totals
from orthanc_conformance.rules.finding import Change, Finding
from orthanc_conformance.rules.rule import Severity
from orthanc_conformance.web.devices import DeviceRoutes
from orthanc_conformance.web.messages import Request
from orthanc_conformance.web.router import Router
from tests.support.verdicts import CATALOGUE


class Site:
    def __init__(self, database, policy=None, *, more_rules=()):
        settings = schema.read(PolicySettings, policy or {})
        rules = [*(rule.id for rule in CATALOGUE), *more_rules]
        self.totals = Totals(database, novelty=Novelty(NewFaultSettings(), rules))
        self.review = Review(database)
        self._router = Router(Metrics())
        reports, policy = DeviceReports(database, CATALOGUE), Policy(settings, CATALOGUE)
        self.example = b""
        routes = DeviceRoutes(
            reports, self.review, self.totals, policy, settings, lambda _: self.example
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
        """An object that breaks each rule at `path`, or at each of several."""
        provenance = Provenance(modality="CT", manufacturer=maker, software_versions=software)
        device = provenance, Sender(Origin.CSTORE, aet)
        findings = [
            Finding(rule, severity, place, "Doe^Jane", fixed, 3, (Change(place, "Doe^Jane"),))
            for rule in rules
            for place in ([path] if isinstance(path, str) else path)
        ]
        instance = "" if refused else f"instance-{day}"
        self.totals.count_object(*device, refused=refused, day=day)
        self.totals.count_findings(*device, findings, instance, refused=refused, day=day)

    def get(self, path="", **options):
        return self._router.handle(Request("GET", f"/conformance/devices{path}", options))

    def post(self, path, **body):
        request = Request("POST", f"/conformance/devices{path}", body=json.dumps(body).encode())
        return self._router.handle(request)

    def devices(self, **options):
        return json.loads(self.get(**options).body)["Devices"]

    def report(self, form="", **options):
        return self.get(f"/{self.devices()[0]['ID']}{form}", **options).body
