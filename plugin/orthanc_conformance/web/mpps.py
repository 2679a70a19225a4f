"""This module has the routes for performed steps, under /conformance/mpps."""

from orthanc_conformance.dicom.keyword_tags import STEP_ID, sequence, text
from orthanc_conformance.mpps.requirements import SCHEDULED_STEPS
from orthanc_conformance.mpps.steps import PerformedSteps
from orthanc_conformance.mpps.store import PerformedStep, StepFilter
from orthanc_conformance.records.instants import instant
from orthanc_conformance.web.messages import HttpError, HttpRequest
from orthanc_conformance.web.router import Router

_OF_A_SCHEDULED_STEP = ("StudyInstanceUID", "AccessionNumber", STEP_ID)


def add_routes(router: Router, steps: PerformedSteps) -> None:
    @router.route("GET", "/mpps")
    def page(request: HttpRequest) -> object:
        selection = request.options(StepFilter)
        with steps.view() as store:
            items = list(map(_summary, store.scan(selection)))
            return {"Items": items, "Total": store.count(selection)}

    @router.route("GET", "/mpps/{uid}")
    def read(request: HttpRequest, uid: str) -> object:
        if not (step := steps.get(uid)):
            raise HttpError(404, "There is no such performed procedure step")
        return _summary(step) | {"Tags": step.tags}


def _summary(step: PerformedStep) -> dict[str, object]:
    return {
        "ID": step.uid,
        "Status": step.status,
        "TimedOut": step.timed_out,
        "CallingAet": step.calling_aet,
        "Modality": text(step.tags, "Modality"),
        "Created": instant(step.created),
        "Changed": instant(step.changed),
        "ScheduledSteps": [
            {keyword: text(scheduled, keyword) for keyword in _OF_A_SCHEDULED_STEP}
            for scheduled in sequence(step.tags, SCHEDULED_STEPS)
        ],
        "Findings": step.findings,
    }
