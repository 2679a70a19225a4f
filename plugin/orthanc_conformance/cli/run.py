"""This module inspects each file of a run. A problem with one file never stops the others."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from orthanc_conformance.cli.inputs import contents, find_files
from orthanc_conformance.cli.jobs import in_order
from orthanc_conformance.cli.outputs import OutputFolder
from orthanc_conformance.cli.report import ConsoleReport
from orthanc_conformance.dicom.file import is_dicom
from orthanc_conformance.dicom.syntax import Buffer
from orthanc_conformance.engine.inspection import Inspection, inspect
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.health.failures import describe
from orthanc_conformance.rules.finding import Finding


class _Outcome(NamedTuple):
    """An `_Outcome` is the result for one file.

    If it has neither `instance_info` nor a `problem`, the file is not DICOM.
    """

    instance_info: InstanceInfo | None = None
    findings: Sequence[Finding] = ()
    refusal_rules: Sequence[str] = ()
    problem: str = ""


class FileRun(NamedTuple):
    """A `FileRun` is one run of `check` or `fix`. It writes files only if it has an `output`."""

    policy: Policy
    report: ConsoleReport
    calling_aet: str
    jobs: int
    output: OutputFolder | None = None

    def over(self, paths: Sequence[Path]) -> int:
        """Handle every file under `paths`, and return the exit status."""
        report = self.report
        excluded = self.output.path if self.output else None
        files = find_files(paths, lambda p, error: report.failure(p, _problem(p, error)), excluded)
        named = set(paths)
        with contextlib.closing(in_order(self._outcome, files, self.jobs)) as outcomes:
            for path in report.terminal.progress(files):
                instance_info, findings, refusal_rules, problem = next(outcomes)
                if instance_info:
                    report.file(path, instance_info, findings, refusal_rules)
                if problem:
                    report.failure(path, problem)
                elif not instance_info:
                    report.skipped(path, named=path in named)
        return report.finish()

    def _outcome(self, path: Path) -> _Outcome:
        try:
            inspection = self._process(path)
        except OSError as error:
            return _Outcome(problem=_problem(path, error))
        if inspection is None:
            return _Outcome()
        effective_policy = self.policy.for_object(inspection.instance_info, self.calling_aet)
        failures = inspection.failures | inspection.minor_failures
        return _Outcome(
            inspection.instance_info,
            effective_policy.reported(inspection.findings),
            inspection.refusal_rules(effective_policy),
            "; ".join(f"{name} failed with {describe(e)}" for name, e in failures.items()),
        )

    def _process(self, path: Path) -> Inspection | None:
        with contents(path) as data:
            if data is None or not _is_meant_as_dicom(path, data):
                return None
            inspection = inspect(data, self.policy, coerce=True)
            if self.output:
                # Files that need no repair are copied too, so that studies stay whole.
                self.output.write(path, inspection.repaired or data)
            return inspection


def _problem(path: Path, error: OSError) -> str:
    problem = error.strerror or str(error)
    elsewhere = error.filename and Path(error.filename) != path
    return f"{error.filename}: {problem}" if elsewhere else problem


def _is_meant_as_dicom(path: Path, data: Buffer) -> bool:
    # An empty image.dcm is a lost image. macOS leaves ._image.dcm beside every file.
    return is_dicom(data) or (path.suffix.lower() == ".dcm" and not path.name.startswith("._"))
