"""This module prints each file's findings during a run, and the summary at the end."""

import dataclasses
import functools
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from orthanc_conformance import schema
from orthanc_conformance.cli.summary import RunSummary
from orthanc_conformance.cli.terminal import Terminal, counted
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.rules.finding import Finding

_json = functools.lru_cache(maxsize=1024)(schema.to_json)  # A device repeats its findings.


@dataclasses.dataclass
class ConsoleReport:
    """A `ConsoleReport` prints the results of `check` or `fix`, as text or as JSON."""

    terminal: Terminal
    as_json: bool
    fails: Callable[[Finding], bool]  # This says whether an unrepaired finding causes status 1.
    shows_refusals: bool  # This is true if a configuration says which files would be refused.
    shows_changes: bool = False  # Changes may hold patient data, which `check` never prints.
    written_to: Path | None = None
    _summary: RunSummary = dataclasses.field(default_factory=RunSummary, init=False)

    def file(
        self,
        path: Path,
        instance_info: InstanceInfo,
        findings: Sequence[Finding],
        refusal_rules: Sequence[str],
    ) -> None:
        """Print one file's findings, and add them to the summary."""
        fails = any(self.fails(finding) for finding in findings if not finding.fixed)
        self._summary.add(instance_info, findings, refused=bool(refusal_rules), fails=fails)
        if not self.shows_changes:
            findings = [dataclasses.replace(f, changes=()) if f.changes else f for f in findings]
        if self.as_json:
            line: dict[str, object] = {"File": str(path), "Findings": list(map(_json, findings))}
            if self.shows_refusals:
                line["RefusedFor"] = refusal_rules
            self.terminal.say(json.dumps(line))
        elif findings:
            lines = [line for finding in findings for line in self._lines(finding)]
            refusal = (
                [f"  would be refused for {', '.join(refusal_rules)}"] if refusal_rules else []
            )
            self.terminal.say(str(path), *lines, *refusal, "")

    def skipped(self, path: Path, *, named: bool) -> None:
        """Count a file that is not DICOM. Print a message only if the user `named` that file."""
        self._summary.skipped += 1
        if named:
            self.terminal.complain(f"{path}: skipped, since it is not a DICOM file")

    def failure(self, path: Path, problem: str) -> None:
        """Count and print a problem that stopped the command from handling `path` completely."""
        self._summary.failed += 1
        self.terminal.complain(f"{path}: {problem}")

    def finish(self) -> int:
        """Print the summary, and return the exit status."""
        show = self.terminal.say_on_stderr if self.as_json else self.terminal.say
        show(*self._summary.lines(self._repaired, self.shows_refusals))
        if self.written_to:
            show(f"Wrote {counted(self._summary.files, 'file')} to {self.written_to}.")
        elif self.shows_changes:
            show("This was a dry run: nothing was written.")
        return self._summary.exit_status

    @property
    def _repaired(self) -> str:
        return "repaired" if self.written_to else "would be repaired"

    def _lines(self, finding: Finding) -> Iterator[str]:
        place = f" at {finding.path}" if finding.path else ""
        more = f" and {finding.count - 1:,} more" if finding.count > 1 else ""
        state = f" ({self._repaired})" if finding.fixed else ""
        yield f"  {finding.severity} {finding.rule}{place}{more}{state}"
        yield f"    {finding.message}"
        for change in finding.changes:
            yield f"    {change.path}: {_quoted(change.before)} -> {_quoted(change.after)}"


def _quoted(value: str | None) -> str:
    return "absent" if value is None else f'"{value}"'
