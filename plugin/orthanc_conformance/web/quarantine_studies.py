"""This module has the routes that list the quarantine by study and act on many objects at once."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated

from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.engine.earlier_values import repairing
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.quarantine import packing
from orthanc_conformance.quarantine.preview import RepairPreviewer
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.release import RepairChoice
from orthanc_conformance.quarantine.studies import (
    QuarantinedObject,
    QuarantinedStudies,
    QuarantineSelection,
)
from orthanc_conformance.quarantine.tasks import QuarantineTaskKind, QuarantineTasks
from orthanc_conformance.schema import InvalidField, NumberRange
from orthanc_conformance.web.messages import HttpError, HttpRequest, HttpResponse, PageQuery
from orthanc_conformance.web.quarantine import object_name, require_release
from orthanc_conformance.web.router import Router

_MAX_SELECTED = 1000
_NAMES_IN_ACTION_LOG = 5


@dataclasses.dataclass(frozen=True)
class _Search(PageQuery):
    """A `_Search` is the query for the list of quarantined studies."""

    search: str = ""


@dataclasses.dataclass(frozen=True)
class _Choice:
    """A `_Choice` is the part of a request body that chooses the repairs."""

    repairs: tuple[str, ...] | None = None
    assume_encoding: str | None = None


@dataclasses.dataclass(frozen=True)
class _SelectionWithRepairs(QuarantineSelection, _Choice):
    """This request body selects studies or objects, and chooses their repairs."""


@dataclasses.dataclass(frozen=True)
class _Part:
    """A `_Part` is the query that chooses one ZIP file of a download."""

    part: Annotated[int, NumberRange(0)] = 0  # The first is 1. A single part needs no number.


@dataclasses.dataclass(frozen=True)
class _Download(_Part):
    """A `_Download` is the query that selects the studies and objects to download."""

    studies: str = ""  # Commas separate the ids, here and in the next two fields.
    objects: str = ""
    versions: str = ""


@dataclasses.dataclass(frozen=True)
class QuarantineStudyRoutes:
    """`QuarantineStudyRoutes` handles the routes for quarantined studies, selections and tasks."""

    quarantine: Quarantine
    studies: QuarantinedStudies
    tasks: QuarantineTasks
    previews: RepairPreviewer
    policies: PolicyProvider
    obstacle: str | None  # This says why release is inactive, if it is.

    def add_to(self, router: Router) -> None:
        """Add the routes to `router`.

        Call this before adding the routes for single objects, which would read these paths as ids.
        """
        for method, path, action, handler in (
            ("GET", "studies", None, self._list),
            ("GET", "studies/{study}", None, self._show),
            ("POST", "studies/{study}/release", UserAction.RELEASE, self._release),
            ("GET", "studies/{study}/archive", UserAction.DOWNLOAD, self._download),
            ("DELETE", "studies/{study}", UserAction.DELETE, self._delete),
            ("POST", "release", UserAction.RELEASE, self._release),
            ("GET", "archive", UserAction.DOWNLOAD, self._download),
            ("POST", "delete", UserAction.DELETE, self._delete),
            ("POST", "preview", UserAction.PREVIEW_REPAIR, self._preview),
            ("GET", "tasks", None, lambda _: {"Items": self.tasks.latest()}),
            ("GET", "tasks/{id}", None, self._progress),
        ):
            router.route(method, f"/quarantine/{path}", action)(handler)

    def _list(self, request: HttpRequest) -> object:
        page = request.options(_Search)
        return self.studies.page(page.search, page.offset, page.limit)

    def _show(self, request: HttpRequest, study: str) -> object:
        page = request.options(PageQuery)
        if not (found := self.studies.study(study, page.offset, page.limit)):
            raise HttpError(404, "The quarantine has no such study")
        return found

    def _release(self, request: HttpRequest, *study: str) -> object:
        require_release(self.obstacle)
        choice: _Choice
        if study:
            selection = QuarantineSelection(study)
            choice = request.read(_Choice) if request.body.strip() else _Choice()
        else:
            selection = choice = request.read(_SelectionWithRepairs)
        repairs = self._repairs(choice)
        if repairs.selectors:
            request.describe_action("", UserAction.REPAIR_AND_RELEASE)
        return self._submit(request, QuarantineTaskKind.RELEASE, selection, repairs)

    def _delete(self, request: HttpRequest, *study: str) -> object:
        if study:
            request.refuse_body()
        selection = QuarantineSelection(study) if study else request.read(QuarantineSelection)
        return self._submit(request, QuarantineTaskKind.DELETE, selection, RepairChoice())

    def _submit(
        self,
        request: HttpRequest,
        kind: QuarantineTaskKind,
        selection: QuarantineSelection,
        repairs: RepairChoice,
    ) -> object:
        members = self._members(request, selection)
        if repairs.selectors:
            selectors = ", ".join(repairs.selectors)
            request.describe_action(f"{self._described(members)}, by {selectors}")
        return self.tasks.submit(
            kind,
            [member.id for member in members],
            repairs,
            exclusive=selection.versions is not None,
            on_queued=request.pending_action.log_as_task if request.pending_action else None,
        )

    def _download(self, request: HttpRequest, *study: str) -> object:
        if study:
            selection, number = QuarantineSelection(study), request.options(_Part).part
        else:
            wanted = request.options(_Download)
            lists = wanted.studies, wanted.objects, wanted.versions
            studies, objects, versions = (_trimmed(each.split(",")) for each in lists)
            selection, number = QuarantineSelection(studies, objects, versions or None), wanted.part
        parts = packing.parts(self._members(request, selection))
        if number > len(parts) or (not number and len(parts) > 1):
            raise HttpError(
                400, f"The download has {len(parts)} part(s): ask for ?part=1 and so on"
            )
        name = f"quarantine-{number}-of-{len(parts)}" if len(parts) > 1 else "quarantine"
        headers = {"Content-Disposition": f'attachment; filename="{name}.zip"'}
        content = packing.packed(self.quarantine, parts[max(number, 1) - 1])
        return HttpResponse(
            content, "application/zip", headers=headers | {"X-Parts": str(len(parts))}
        )

    def _preview(self, request: HttpRequest) -> object:
        body = request.read(_SelectionWithRepairs)
        encoding = self._repairs(body).assume_encoding
        ids = [each.id for each in self._members(request, body)]
        return self.previews.of(ids, body.repairs, encoding)

    def _progress(self, _: HttpRequest, id: str) -> object:
        if not (progress := self.tasks.progress(id)):
            raise HttpError(404, "There is no such task")
        return progress

    def _members(
        self, request: HttpRequest, selection: QuarantineSelection
    ) -> list[QuarantinedObject]:
        selection = QuarantineSelection(
            _trimmed(selection.studies), _trimmed(selection.objects), selection.versions
        )
        keys = [*selection.studies, *selection.objects]
        if not 0 < len(keys) <= _MAX_SELECTED or any("\0" in key for key in keys):
            raise HttpError(400, f"Name from 1 to {_MAX_SELECTED:,} Studies or Objects")
        named = [f"study {id}" for id in selection.studies]
        request.describe_action(_listed(named + [f"object {id}" for id in selection.objects]))
        if not (members := self.studies.members(selection)):
            raise HttpError(404, "The quarantine has no such study or object")
        request.describe_action(self._described(members))
        return members

    def _described(self, members: list[QuarantinedObject]) -> str:
        """Describe a selection for the action log.

        The first object tells apart two patients under one Study Instance UID, and names neither.
        """
        studies = _listed(list(dict.fromkeys(member.study for member in members)))
        first = object_name(members[0].id, self.quarantine.entry(members[0].id))
        if len(members) == 1:
            return f"1 object of study {studies} ({first})"
        return f"{len(members)} objects of study {studies} (the first is {first})"

    def _repairs(self, choice: _Choice) -> RepairChoice:
        repairs = RepairChoice(choice.repairs or (), choice.assume_encoding or None)
        try:
            repairing(self.policies.current(), repairs.selectors, repairs.assume_encoding)
        except InvalidField as error:
            raise InvalidField(error.field.replace("Coerce", "Repairs"), error.problem) from None
        return repairs


def _trimmed(keys: Sequence[str]) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, keys)))


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_IN_ACTION_LOG
    return ", ".join(names[:_NAMES_IN_ACTION_LOG]) + (f" and {more} more" if more > 0 else "")
