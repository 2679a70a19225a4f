"""This module provides a worklist and its routes, without Orthanc."""

import json

from orthanc_conformance import schema
from orthanc_conformance.dicom.keyword_tags import to_dataset
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.web import hot_lab
from orthanc_conformance.web.messages import HttpRequest
from orthanc_conformance.web.router import Router
from orthanc_conformance.web.worklist import add_routes
from orthanc_conformance.worklist.item import ChangeCause
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.worklist import Worklist
from tests.support.worklist import Found, query


class Site:
    """A `Site` is a worklist in Berlin's time zone. `settings` are keys of the
    section `Worklist`.
    """

    def __init__(self, database, **settings):
        self.metrics = Metrics()
        settings = schema.read(WorklistSettings, {"TimeZone": "Europe/Berlin"} | settings)
        self.worklist = Worklist(database, settings, self.metrics)
        self._router = Router(self.metrics)
        add_routes(self._router, self.worklist)
        hot_lab.add_routes(self._router, self.worklist)

    def call(self, method, path="", body=None, **options):
        """Call a worklist route, and return the status and the JSON of the answer."""
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        request = HttpRequest(method, f"/conformance/worklist{path}", options, body=content)
        response = self._router.handle(request)
        return response.status, json.loads(response.body)

    def ok(self, method, path="", body=None, **options):
        status, answer = self.call(method, path, body, **options)
        assert status == 200, answer
        return answer

    def create(self, tags, **plain):
        return self.ok("POST", body={"Tags": tags, **plain})["ID"]

    def mark(self, state, study_uid="1.2.3.1", step_id="S1"):
        with self.worklist.edit() as store:
            store.mark(study_uid, step_id, Patient(), state, ChangeCause.SCANNER)

    def find(self, step=None, *, calling_aet="PET1", **keys):
        answers = self.worklist.find(query(step, **keys), calling_aet)
        return Found(0, list(map(to_dataset, answers.tags)))
