"""This module installs the worklist, and answers worklist queries on Orthanc's own DICOM port."""

import dataclasses
import logging
from typing import Any

from pydicom.charset import python_encoding

from orthanc_conformance.dicom.keyword_tags import (
    START_TIME,
    STEPS,
    UTF_8,
    first,
    from_file,
    text,
    to_file,
)
from orthanc_conformance.health import failures
from orthanc_conformance.host.context import PluginContext
from orthanc_conformance.host.folders import configured_path
from orthanc_conformance.host.worklist_slot import earlier_worklist_plugin
from orthanc_conformance.jobs.worker import Worker
from orthanc_conformance.web import hot_lab
from orthanc_conformance.web.worklist import add_routes
from orthanc_conformance.worklist import refilter
from orthanc_conformance.worklist.folder import FolderUnavailable
from orthanc_conformance.worklist.matching import InvalidQuery
from orthanc_conformance.worklist.upstream import UpstreamUnavailable
from orthanc_conformance.worklist.worklist import Worklist

_log = logging.getLogger(__name__)

_FEATURE = "Worklist"
_TIDY_SECONDS = 10

# This maps each value of Orthanc's DefaultEncoding to a value of Specific Character Set.
_CHARACTER_SETS = {
    "ascii": "",
    "utf8": UTF_8,
    "latin1": "ISO_IR 100",
    "latin2": "ISO_IR 101",
    "latin3": "ISO_IR 109",
    "latin4": "ISO_IR 110",
    "latin5": "ISO_IR 148",
    "cyrillic": "ISO_IR 144",
    "arabic": "ISO_IR 127",
    "greek": "ISO_IR 126",
    "hebrew": "ISO_IR 138",
    "thai": "ISO_IR 166",
    "japanese": "ISO_IR 13",
    "chinese": "GB18030",
    "japanesekanji": "\\ISO 2022 IR 87",
    "korean": "\\ISO 2022 IR 149",
    "simplifiedchinese": "\\ISO 2022 IR 58",
}


def install(host: PluginContext) -> Worklist | None:
    """Create the worklist with its routes and its callback. Return None if it is not enabled."""
    settings = host.config.worklist
    if not host.features.declare(_FEATURE, enabled=settings.enable):
        return None
    if settings.directory:
        directory = configured_path(host.orthanc, settings.directory)
        settings = dataclasses.replace(settings, directory=str(directory))
    encoding = str(host.orthanc_config.get("DefaultEncoding", "Latin1"))
    character_set = _CHARACTER_SETS.get(encoding.lower(), "")
    if character_set not in (UTF_8, "GB18030"):
        _log.warning(
            "DefaultEncoding is %s, so worklist answers on Orthanc's port lose the characters"
            ' that it lacks. Set it to "Utf8" unless a modality cannot read that.',
            encoding,
        )
    # Text that names no character set is tried as UTF-8, and then read as Orthanc would read it.
    assumed = "latin-1" if character_set == UTF_8 else python_encoding.get(character_set, "latin-1")
    own_aet = str(host.orthanc_config.get("DicomAet", "ORTHANC"))
    worklist = Worklist(
        host.database, settings, host.metrics, own_aet=own_aet, assumed_encoding=assumed
    )
    add_routes(host.router, worklist)
    hot_lab.add_routes(host.router, worklist)
    host.services.append((_FEATURE, _Housekeeping(host, worklist)))

    if other := earlier_worklist_plugin(host.orthanc, host.orthanc_config):
        obstacle = (
            f"this worklist is not served on Orthanc's DICOM port. Orthanc's plugin \"{other}\""
            " answers the worklist queries there, because it was loaded first and only one plugin"
            " can answer them. Set Worklists.Enable to false. If that plugin served a folder, name"
            " the folder in Conformance.Worklist.Directory."
        )
        host.features.declare(_FEATURE, obstacle=obstacle)
    host.callbacks.register(
        "RegisterWorklistCallback", _Provider(host, worklist, character_set, assumed).on_query
    )
    return worklist


class _Housekeeping(Worker):
    """A `_Housekeeping` worker regularly reads the worklist folder and deletes expired items."""

    def __init__(self, host: PluginContext, worklist: Worklist) -> None:
        super().__init__("Tidying the worklist", _TIDY_SECONDS, worklist.tidy, host.metrics)
        self._worklist = worklist

    def stop(self) -> None:
        self._worklist.close()
        super().stop()


class _Provider:
    """A `_Provider` answers the C-FIND queries that Orthanc passes to the worklist callback."""

    def __init__(
        self, host: PluginContext, worklist: Worklist, character_set: str, assumed: str
    ) -> None:
        self._metrics = host.metrics
        self._worklist = worklist
        self._character_set = character_set
        self._assumed = assumed
        self._exact_case = bool(host.orthanc_config.get("CaseSensitivePN"))

    def on_query(self, answers: Any, query: Any, calling_aet: str, called_aet: str) -> None:
        """Answer one query, or raise so that the modality gets a failure status."""
        consequence = f"A worklist query of {calling_aet} failed"
        try:
            self._answer(answers, query, calling_aet)
            return
        except (InvalidQuery, FolderUnavailable, UpstreamUnavailable) as error:
            _log.error("%s: %s", consequence, error)
        except Exception as error:
            failures.report(self._metrics, "worklist", consequence, error)
        # Only an exception makes Orthanc send a failure status. Orthanc logs the exception, so it
        # must not be chained to the original error, whose text may hold patient data.
        raise failures.LoggableError(consequence)

    def _answer(self, answers: Any, query: Any, calling_aet: str) -> None:
        keys = from_file(query.WorklistGetDicomQuery(), assumed=self._assumed)
        found = self._worklist.find(keys, calling_aet, self._character_set)
        prepared = [
            refilter.prepare(keys, each, exact_case=self._exact_case) for each in found.tags
        ]
        if prepared and not any(prepared) and "-" in text(first(keys, STEPS), START_TIME):
            # An empty list would say that nobody is waiting.
            raise InvalidQuery(
                "Orthanc's own filter would take out every step in this range of times."
                " Ask by date alone, or on the MPPS port, which has no such limit."
            )
        # All answers are encoded first, so that a failure never follows a part of the list.
        for file in [to_file(answer) for answer in prepared if answer is not None]:
            answers.WorklistAddAnswer(query, file)
        if not found.complete:
            answers.WorklistMarkIncomplete()
        if lost := prepared.count(None):
            _log.warning(
                "%s does not get %d matching worklist item(s): Orthanc's own filter would take"
                " out their step. It cannot join a range of dates with a range of times, and"
                " follows CaseSensitivePN."
                " The MPPS port has no such limits.",
                calling_aet,
                lost,
            )
