"""This module translates PixelMed's XPath conditions into those of the `template` rules.

A condition that it does not understand becomes `UNKNOWN`.
"""

import ast
import itertools
import re
from collections.abc import Collection, Mapping, Sequence

from orthanc_conformance.rules.standard.template.conditions import ANYWHERE
from tools.tables.templates import logic
from tools.tables.templates.logic import UNKNOWN, Condition

_STEP = r"[a-z3]+\s*(?:\[[^\[\]]*\])?"
_PATH = re.compile(rf"(?P<axis>//|(?:\.\./)*)(?P<first>{_STEP})(?P<deeper>(?:/{_STEP})*)")
# This matches a path in a function, or a path on its own, which asks whether such an item exists.
_USE = re.compile(rf"(count|number)\(\s*((?://|(?:\.\./)*){_STEP}(?:/{_STEP})*)\s*\)|\w+\[.*?\]")
_FIELD = re.compile(r"(?:\.\./)?(concept|value)/@(cv|csd)")
_CODES = re.compile(r"(concept|value)_(cv|csd)\s*[=!]=\s*'([^']*)'")
_OTHER = ("", "")


class _NotUnderstood(Exception):
    """This error means that an XPath expression has a form which this module cannot translate."""


def translate(text: str, parent_names: Collection[str]) -> Condition:
    """Return the condition that an XPath expression states.

    `parent_names` are the codes for the concept of the parent row. At the top of a template there
    are none.
    """
    text = " ".join(text.split())
    paths: list[str] = []

    def set_aside(use: re.Match[str]) -> str:
        paths.append(use[2] or use[0])
        return f"{use[1] or 'count'}({len(paths) - 1})"

    try:
        outline = _USE.sub(set_aside, text)
        if not paths:
            _, codes, negated = _selection(text)
            return logic.parent_is(*codes) if codes and not negated else UNKNOWN
        return _condition(_parsed(_pythonic(outline)), paths, parent_names)
    except _NotUnderstood:
        return UNKNOWN


def _condition(node: ast.expr, paths: Sequence[str], parent: Collection[str]) -> Condition:
    match node:
        case ast.BoolOp(operator, parts):
            join = logic.all_of if isinstance(operator, ast.And) else logic.any_of
            return join(*(_condition(part, paths, parent) for part in parts))
        case ast.Call(ast.Name("count"), [ast.Constant(int(number))]):
            return _presence(paths[number], parent)
        case ast.Compare(ast.Call(ast.Name("count")) as count, [ast.Gt()], [ast.Constant(0)]):
            return _condition(count, paths, parent)
        case ast.Compare(ast.Call(ast.Name("count")) as count, [ast.Eq()], [ast.Constant(0)]):
            return logic.none_of(_condition(count, paths, parent))
        case ast.Compare(
            ast.Call(ast.Name("number"), [ast.Constant(int(left))]),
            [ast.Gt()],
            [ast.Call(ast.Name("number"), [ast.Constant(int(right))])],
        ):
            tests = (_presence(paths[each].removesuffix("/value"), ()) for each in (left, right))
            return {"Exceeds": [test["Names"][0] for test in tests]}
    return UNKNOWN


def _presence(path: str, parent: Collection[str]) -> Condition:
    parts = _PATH.fullmatch(path)
    if not parts:
        return UNKNOWN
    value_type, _, predicate = parts["first"].removesuffix("]").partition("[")
    names, codes, negated = _selection(predicate) if predicate else ([], [], False)
    up = ANYWHERE if parts["axis"] == "//" else parts["axis"].count("/")
    # The source can select a parent only together with the parent's siblings, but the standard
    # means the parent alone.
    if up == 1 and codes and not negated and set(names) <= set(parent):
        return logic.parent_is(*codes)
    if up == ANYWHERE and not names:
        return UNKNOWN
    test = logic.has(value_type.strip().upper(), *names, up=up)
    if codes:
        test["Except" if negated else "Codes"] = codes
    return logic.all_of(test, UNKNOWN) if parts["deeper"] else test


def _selection(predicate: str) -> tuple[list[str], list[str], bool]:
    """Return the names and values that a predicate selects, and whether the values are negated.

    The predicate is evaluated on each code that it mentions, and on one that it does not.
    """
    text = _pythonic(_FIELD.sub(r"\1_\2", predicate))
    tree = _parsed(text)
    all_names, all_values = (_mentioned(text, role) for role in ("concept", "value"))
    keys = ("concept_csd", "concept_cv", "value_csd", "value_cv")
    chosen = [
        (name, value)
        for name, value in itertools.product(all_names, all_values)
        if _holds(tree, dict(zip(keys, name + value, strict=True)))
    ]
    names, values = {name for name, _ in chosen}, {value for _, value in chosen}
    if not chosen or len(chosen) != len(names) * len(values):
        raise _NotUnderstood
    negated = _OTHER in values
    listed = [value for value in all_values if (value in values) != negated]
    return (
        [] if _OTHER in names else sorted(map(":".join, names)),
        [*map(":".join, listed)],
        negated,
    )


def _mentioned(text: str, role: str) -> list[tuple[str, str]]:
    parts = [(part, literal) for whose, part, literal in _CODES.findall(text) if whose == role]
    # A scheme follows the one or more code values that it applies to.
    codes, values = [], []
    for part, literal in parts:
        if part == "cv":
            values.append(literal)
        else:
            codes += [(literal, value) for value in values]
            values = []
    return [*dict.fromkeys(codes), _OTHER]


def _holds(node: ast.expr, fields: Mapping[str, str]) -> bool:
    match node:
        case ast.BoolOp(operator, parts):
            join = all if isinstance(operator, ast.And) else any
            return join([_holds(part, fields) for part in parts])  # All parts must be understood.
        case ast.UnaryOp(ast.Not(), part):
            return not _holds(part, fields)
        case ast.Compare(ast.Name(name), [operator], [ast.Constant(literal)]) if name in fields:
            return (fields[name] == literal) == isinstance(operator, ast.Eq)
    raise _NotUnderstood


def _pythonic(text: str) -> str:
    return re.sub(r"(?<![!<>])=", "==", text).strip()


def _parsed(text: str) -> ast.expr:
    try:
        return ast.parse(text, mode="eval").body
    except SyntaxError:
        raise _NotUnderstood from None
