"""This module has the routes that report on devices and accept their faults as known."""

import contextlib
import dataclasses
import enum
import textwrap
from collections.abc import Callable

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.archive import ArchiveError
from orthanc_conformance.devices import limit
from orthanc_conformance.devices.acceptance import FaultAcceptanceStore, FaultFilter
from orthanc_conformance.devices.faults import DeviceFault
from orthanc_conformance.devices.repair_advice import advise_repair
from orthanc_conformance.devices.report import DeviceReport, DeviceReportReader
from orthanc_conformance.devices.totals import CountSource, DeviceTotals
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.web.devices_csv import as_csv
from orthanc_conformance.web.messages import HttpError, HttpRequest, HttpResponse, PageQuery
from orthanc_conformance.web.router import Router

_MAX_REASON = 300
_MAX_DEVICES = 1000
_MAX_NAMES_TEXT = 160  # This leaves room for the reason in the action log's entry.


class _With(enum.StrEnum):
    """A `_With` limits the list to the devices that have faults in one state."""

    NEW = "new"
    UNREVIEWED = "unreviewed"


@dataclasses.dataclass(frozen=True)
class _Options:
    """`_Options` is the query that chooses between the gate's counts and the audit's."""

    source: CountSource = CountSource.GATE


@dataclasses.dataclass(frozen=True)
class _Listing(_Options, PageQuery):
    """A `_Listing` is the query for the list of devices."""

    search: str = ""
    faults: _With | None = None

    def wants(self, report: DeviceReport) -> bool:
        counts = {None: 1, _With.NEW: report.new_faults, _With.UNREVIEWED: report.unreviewed_faults}
        names = [report.calling_aet, report.modality, report.station_name, report.manufacturer]
        text = " ".join([*names, report.manufacturer_model_name, *(r.rule for r in report.rules)])
        found = all(word in text.casefold() for word in self.search.casefold().split())
        return found and counts[self.faults] > 0


@dataclasses.dataclass(frozen=True)
class _Faults:
    """`_Faults` is a request body that names all faults, those of one rule, or one fault."""

    rule: str | None = None
    attribute: str | None = None
    # These are the versions that the faults or the devices had when the operator saw them.
    versions: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.attribute is not None and self.rule is None:
            raise InvalidField("Rule", "is required with Attribute")


@dataclasses.dataclass(frozen=True)
class _Acceptance(_Faults):
    """An `_Acceptance` is the request body that accepts faults and gives the reason."""

    reason: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.reason.strip():
            raise InvalidField("Reason", "is required: say why this is accepted")
        if len(self.reason) > _MAX_REASON or "\0" in self.reason:
            raise InvalidField("Reason", f"must be text of at most {_MAX_REASON} characters")


@dataclasses.dataclass(frozen=True)
class _Baseline(_Acceptance):
    """A `_Baseline` is the request body that accepts all faults of some devices, or of all."""

    devices: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rule is not None:
            raise InvalidField("Rule", "needs one device; use /devices/{ID}/accept")
        if self.devices is None and self.versions is not None:
            raise InvalidField("Devices", "is required with Versions")
        if self.devices is not None and not 0 < len(self.devices) <= _MAX_DEVICES:
            raise InvalidField("Devices", f"must name from 1 to {_MAX_DEVICES:,} devices")
        if "\0" in "".join(self.devices or ()):
            raise InvalidField("Devices", "has a NUL character")


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Repair(_Options):
    """A `_Repair` is the query for the advice on one fault's repair."""

    rule: str
    attribute: str = ""


@dataclasses.dataclass(frozen=True)
class DeviceRoutes:
    """`DeviceRoutes` handles the routes under /conformance/devices."""

    reports: DeviceReportReader
    acceptances: FaultAcceptanceStore
    totals: DeviceTotals
    policies: PolicyProvider
    read_instance: Callable[[str], bytes]

    def add_to(self, router: Router) -> None:
        router.route("GET", "/devices")(self.page)
        router.route("POST", "/devices/accept", UserAction.ACCEPT_FAULT)(self.accept_baseline)
        router.route("GET", "/devices/{id}")(self.read)
        router.route("GET", "/devices/{id}/csv")(self.export)
        router.route("GET", "/devices/{id}/repair")(self.repair)
        router.route("POST", "/devices/{id}/accept", UserAction.ACCEPT_FAULT)(self.accept)
        router.route("POST", "/devices/{id}/reopen", UserAction.REOPEN_FAULT)(self.reopen)

    def page(self, request: HttpRequest) -> object:
        page = request.options(_Listing)
        self.totals.flush()
        reports = self.reports.all(page.source)
        found = list(filter(page.wants, reports))
        shown = found[page.offset : page.offset + page.limit]
        self.reports.add_recent(page.source, shown)
        return {
            "Devices": shown,
            "Total": len(found),
            "MaxDevices": limit.MAX_DEVICES,
            "IsFull": sum(not report.combined for report in reports) >= limit.MAX_DEVICES,
            "OtherDevices": next((report.id for report in reports if report.combined), None),
        }

    def read(self, request: HttpRequest, id: str) -> DeviceReport:
        return self._report(request.options(_Options).source, id)

    def export(self, request: HttpRequest, id: str) -> object:
        report = self.read(request, id)
        headers = {"Content-Disposition": f'attachment; filename="device-{report.id}.csv"'}
        return HttpResponse(as_csv(report), "text/csv; charset=utf-8", headers=headers)

    def repair(self, request: HttpRequest, id: str) -> object:
        asked = request.options(_Repair)
        report = self._report(asked.source, id)
        if report.combined:
            raise HttpError(409, "This entry adds up many devices, so no override can match it")
        faults = _faults_in(report, asked.rule, asked.attribute or None)
        if (rule := self.policies.current().catalogue.get(asked.rule)) is None:
            raise HttpError(404, "This rule was removed")
        example = None
        if rule.repair and faults and faults[0].instance:
            with contextlib.suppress(ArchiveError):  # The example may have been deleted.
                example = self.read_instance(faults[0].instance)
        return advise_repair(self.policies.current(), report, rule, asked.attribute, example)

    def accept(self, request: HttpRequest, id: str) -> object:
        body = request.read(_Acceptance)
        selection, description = self._select(id, body)
        return self._accept(request, body, [selection], description)

    def accept_baseline(self, request: HttpRequest) -> object:
        body = request.read(_Baseline)
        if body.devices is None:
            self.totals.flush()
            return self._accept(request, body, [FaultFilter()], "All faults of all devices")
        reports = [self._report(CountSource.GATE, id) for id in body.devices]
        selections = [FaultFilter(report.id) for report in reports]
        names = textwrap.shorten(", ".join(map(_name, reports)), _MAX_NAMES_TEXT)
        return self._accept(request, body, selections, f"All faults of {names}")

    def reopen(self, request: HttpRequest, id: str) -> object:
        body = request.read(_Faults)
        selection, description = self._select(id, body)
        request.describe_action(description)
        reopened = self.acceptances.reopen(selection, body.versions)
        request.describe_action(f"{description} ({reopened} reopened)")
        return {"Reopened": reopened}

    def _accept(
        self,
        request: HttpRequest,
        body: _Acceptance,
        selections: list[FaultFilter],
        description: str,
    ) -> object:
        reason = body.reason.strip()
        request.describe_action(description)
        accepted = self.acceptances.accept(selections, request.user, reason, body.versions)
        request.describe_action(f"{description} ({accepted} accepted): {reason}")
        return {"Accepted": accepted}

    def _select(self, id: str, faults: _Faults) -> tuple[FaultFilter, str]:
        """Return the filter for the requested faults, and their description for the action log."""
        report = self._report(CountSource.GATE, id)
        if faults.rule is not None:
            _faults_in(report, faults.rule, faults.attribute)
        what = ":".join(filter(None, (faults.rule, faults.attribute))) or "All faults"
        return FaultFilter(id, faults.rule, faults.attribute), f"{what} of {_name(report)}"

    def _report(self, source: CountSource, id: str) -> DeviceReport:
        self.totals.flush()
        if report := self.reports.one(source, id):
            return report
        raise HttpError(404, f"The {source} has counted nothing for such a device")


def _name(report: DeviceReport) -> str:
    return report.calling_aet or report.station_name or report.manufacturer_model_name or report.id


def _faults_in(report: DeviceReport, rule: str, attribute: str | None) -> list[DeviceFault]:
    """Return the device's faults for `rule` and `attribute`, or raise an error with status 404."""
    for broken in report.rules:
        faults = [fault for fault in broken.faults if attribute in (None, fault.attribute)]
        if broken.rule == rule and (faults or attribute is None):
            return faults
    raise HttpError(404, "The device has not shown such a fault. Spell it as in the report")
