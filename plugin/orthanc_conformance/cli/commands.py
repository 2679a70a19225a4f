"""This module has one function for each command. Each function returns the exit status."""

import dataclasses
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from orthanc_conformance.cli import rule_texts
from orthanc_conformance.cli.jobs import all_cores
from orthanc_conformance.cli.outputs import OutputFolder
from orthanc_conformance.cli.report import ConsoleReport
from orthanc_conformance.cli.run import FileRun
from orthanc_conformance.cli.site_rules import catalogue_with, load_rules
from orthanc_conformance.cli.terminal import Terminal, UsageError
from orthanc_conformance.dicom.charset import assumption
from orthanc_conformance.dicom.tags import name_of
from orthanc_conformance.engine.policy import Policy, parse_selector, refuses
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.rule import Rule


def check(arguments: Namespace, terminal: Terminal) -> int:
    """Print the findings of the files."""
    settings, catalogue = _site(arguments, terminal)
    return _run(arguments, Policy(settings, catalogue), _report(arguments, catalogue, terminal))


def fix(arguments: Namespace, terminal: Terminal) -> int:
    """Write repaired copies of the files. In a dry run, only print the changes."""
    if not arguments.out and not arguments.dry_run:
        raise UsageError("fix needs --out DIR, or --dry-run. It never changes files in place.")
    settings, catalogue = _site(arguments, terminal)
    if arguments.coerce or not arguments.config:
        selectors = tuple(arguments.coerce or ["all"])
        for selector in selectors:
            _select(catalogue, selector)
        settings = _for_every_device(settings, "coerce", selectors)
    if arguments.assume_encoding is not None:
        try:
            assumption(arguments.assume_encoding)
        except ValueError as error:
            raise UsageError(f"--assume-encoding: {error}") from None
        settings = _for_every_device(settings, "assume_encoding", arguments.assume_encoding)
    output = None
    if arguments.out:
        output = OutputFolder(arguments.out, arguments.paths, dry_run=arguments.dry_run)
    report = _report(arguments, catalogue, terminal)
    report.shows_changes, report.written_to = True, None if arguments.dry_run else arguments.out
    return _run(arguments, Policy(settings, catalogue), report, output)


def rules(arguments: Namespace, terminal: Terminal) -> int:
    """Print the list of rules."""
    terminal.say(*rule_texts.listing(_site(arguments, terminal)[1]))
    return 0


def explain(arguments: Namespace, terminal: Terminal) -> int:
    """Print the explanation of one rule, or of each rule in a group."""
    _, catalogue = _site(arguments, terminal)
    texts = [
        rule_texts.explanation(rule, newer=rule in catalogue.newer)
        for rule in _select(catalogue, arguments.rule)
    ]
    terminal.say(*[line for text in texts for line in (*text, "")][:-1])
    return 0


def hl7(arguments: Namespace, terminal: Terminal) -> int:
    """Print what the plugin would do with the HL7 messages in the files."""
    from orthanc_conformance.cli.hl7 import run  # `check` must not wait for these imports.

    return run(arguments, terminal)


COMMANDS = {command.__name__: command for command in (check, fix, rules, explain, hl7)}


def _site(arguments: Namespace, terminal: Terminal) -> tuple[PolicySettings, RuleCatalogue]:
    site_rules = load_rules(arguments.rules)
    catalogue_with(site_rules)  # A mistake in these rules must not be blamed on --config.
    settings = _settings(arguments, site_rules, terminal)
    return settings, catalogue_with([*site_rules, *settings.configured_rules])


def _run(
    arguments: Namespace, policy: Policy, report: ConsoleReport, output: OutputFolder | None = None
) -> int:
    # A site's rule may keep state between files, and then must see every file in one process.
    jobs = arguments.jobs or (all_cores() if policy.catalogue.allows_inspection_cache else 1)
    return FileRun(policy, report, arguments.calling_aet, jobs, output).over(arguments.paths)


def _report(arguments: Namespace, catalogue: RuleCatalogue, terminal: Terminal) -> ConsoleReport:
    # An upgrade must not make a script fail, so the errors of newer rules count only if named.
    failing = {rule.id for rule in catalogue.select("errors", to_act=True)}
    for selector in arguments.fail_on:
        chosen, (name, tag) = _select(catalogue, selector), parse_selector(selector)
        ending = "" if tag is None else f":{name_of(tag)}"
        failing |= {rule.id + ending for rule in chosen if refuses(rule, name == rule.id)}

    def fails(finding: Finding) -> bool:
        return finding.rule in failing or f"{finding.rule}:{finding.attribute}" in failing

    return ConsoleReport(
        terminal, arguments.format == "json", fails, shows_refusals=bool(arguments.config)
    )


def _select(catalogue: RuleCatalogue, selector: str) -> list[Rule]:
    try:
        return catalogue.select(parse_selector(selector)[0])
    except ValueError as error:
        raise UsageError(str(error)) from None


def _settings(
    arguments: Namespace, site_rules: Sequence[Rule], terminal: Terminal
) -> PolicySettings:
    if not arguments.config:
        if arguments.calling_aet:
            raise UsageError(
                "--calling-aet needs --config, because only a policy uses the AE title"
            )
        return PolicySettings()
    # This import is late, because it loads the settings of all features, which is slow.
    from orthanc_conformance.cli.configuration import read_settings

    config = read_settings(arguments.config, site_rules)
    if config is None:
        terminal.complain(f"{arguments.config} has no Conformance section, so it only observes")
    elif not config.enable:
        terminal.complain(f'{arguments.config} has "Enable": false; its policy is tried anyway')
    return config or PolicySettings()


def _for_every_device(settings: PolicySettings, field: str, value: object) -> PolicySettings:
    """Return `settings` with `field` set to `value` for every device, also those with
    an override.
    """
    cleared: dict[str, Any] = {field: None}
    overrides = tuple(dataclasses.replace(each, **cleared) for each in settings.overrides)
    changes: dict[str, Any] = {field: value, "overrides": overrides}
    return dataclasses.replace(settings, **changes)
