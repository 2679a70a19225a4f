"""This module reads JSON that people wrote into dataclasses, and names any field that is wrong.

The field `data_directory` corresponds to the key `DataDirectory`. A dataclass makes the checks that
its types cannot express in `__post_init__`, and raises `InvalidField` there.
"""

import dataclasses
import difflib
import enum
import functools
import math
import re
import types
import typing
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

T = TypeVar("T")

_NUMBER = re.compile(r"[+-]?(\d{1,30}([.,]\d{0,30})?|[.,]\d{1,30})([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SHAPES = {bool: "true or false", str: "text", list: "a list", dict: "an object"}


class InvalidField(ValueError):
    """This error means that a JSON value is wrong. `field` is its path, and `problem` says why."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(f"{field}: {problem}" if field else problem)
        self.field = field
        self.problem = problem

    def under(self, parent: str) -> "InvalidField":
        """Return the same error with `parent` put in front of the field's path."""
        return InvalidField(_join(parent, self.field), self.problem)


@dataclasses.dataclass(frozen=True)
class NumberRange:
    """A `NumberRange` gives the lowest and the highest value that a number may have.

    Use it in an annotation, such as `Annotated[int, NumberRange(1, 10)]`.
    """

    low: float
    high: float = math.inf


Port = Annotated[int, NumberRange(1, 65535)]


def nearest(name: str, known: Iterable[str], similarity: float = 0.5) -> str | None:
    """Return the known name that is most similar to `name`, or None if none is similar enough."""
    by_folded = {choice.casefold(): choice for choice in known}
    close = difflib.get_close_matches(name[:80].casefold(), by_folded, n=1, cutoff=similarity)
    return by_folded[close[0]] if close else None


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Return a message that says that `name` is not a known `kind`, and what was probably meant."""
    choices = list(dict.fromkeys(known))
    message = f'unknown {kind} "{name[:80]}".'
    if meant := nearest(name, choices):
        return f'{message} Did you mean "{meant}"?'
    return f"{message} Choose from {', '.join(choices)}." if 0 < len(choices) <= 50 else message


def parse_number(text: str) -> float:
    """Read a number that has a decimal point or a decimal comma.

    Raises ValueError if the text is not a number, or is ambiguous like "1,250".
    """
    text = text.strip()
    if _GROUPED_OR_DECIMAL.fullmatch(text):
        raise ValueError("the comma may mark thousands or decimals; use a point or no separator")
    if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text.replace(",", "."))):
        raise ValueError("expected a number")
    return number


def require_utf8(written: object, path: str = "") -> None:
    """Raise `InvalidField` if any text in `written` comes from a file that was not UTF-8.

    When a Windows editor saves the configuration as ANSI, Orthanc turns most accented letters into
    invalid or unassigned characters. This function looks for those characters.
    """
    if isinstance(written, dict | list):
        for member in [*written, *written.values()] if isinstance(written, dict) else written:
            require_utf8(member, path)
    elif isinstance(written, str) and any(
        c == "\ufffd" or unicodedata.category(c) in ("Cn", "Cs") for c in written
    ):
        raise InvalidField(path, "has text that is not UTF-8. Save the file as UTF-8.")


def read(kind: type[T], value: object, path: str = "", *, ignore_case: bool = False) -> T:
    """Build a value of the type `kind` from parsed JSON, or raise `InvalidField`."""
    try:
        return typing.cast(T, _read(kind, value, ignore_case))
    except InvalidField as error:
        raise error.under(path) from None


def to_json(value: object) -> Any:
    """Convert `value` to JSON data, as the inverse of `read`. Fields that are None are left out."""
    kind: Any = type(value)
    if kind in (str, int, bool):
        return value
    if dataclasses.is_dataclass(value):
        pairs = ((key, getattr(value, name)) for key, name in _keys(kind))
        return {key: to_json(member) for key, member in pairs if member is not None}
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, Mapping):
        return {key: to_json(member) for key, member in value.items()}
    if isinstance(value, tuple | list):
        return [to_json(member) for member in value]
    return value


@functools.cache
def _keys(kind: Any) -> list[tuple[str, str]]:
    return [(_key(field.name), field.name) for field in dataclasses.fields(kind)]


def _key(field: str) -> str:
    return "ID" if field == "id" else field.title().replace("_", "")


def _join(parent: str, child: str) -> str:
    separator = "." if parent and child and not child.startswith("[") else ""
    return parent + separator + child


def _read(kind: Any, value: object, ignore_case: bool) -> object:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        return _check_range(_read(arguments[0], value, ignore_case), arguments[1])
    if origin in (typing.Union, types.UnionType):
        return _read_union(arguments, value, ignore_case)
    if origin is tuple:
        return tuple(
            read(arguments[0], member, f"[{number}]", ignore_case=ignore_case)
            for number, member in enumerate(_expect(value, list))
        )
    if origin is Mapping:
        return {
            key: read(arguments[1], member, key, ignore_case=ignore_case)
            for key, member in _expect(value, dict).items()
        }
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return _read_dataclass(kind, _expect(value, dict), ignore_case)
    if isinstance(kind, enum.EnumType):
        return _read_enum(kind, _expect(value, str), ignore_case)
    if kind in (int, float):
        return _read_number(kind, value)
    if kind in (object, Any):
        return value
    return _expect(value, kind)


def _expect(value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise InvalidField("", f"expected {_SHAPES[kind]}, not {_describe(value)}")
    return value


def _describe(value: object) -> str:
    # The message never quotes the value, which may be a password or patient data.
    return "null" if value is None else _SHAPES.get(type(value), "a number")


def _check_range(number: Any, bounds: NumberRange) -> object:
    if number < bounds.low:
        raise InvalidField("", f"must be at least {bounds.low:.15g}, not {number}")
    if number > bounds.high:
        raise InvalidField("", f"must be at most {bounds.high:.15g}, not {number}")
    return number


def _read_union(choices: tuple[Any, ...], value: object, ignore_case: bool) -> object:
    """Read the union's member that has the shape of `value`, so that an error is about
    that member.
    """
    if value is None and types.NoneType in choices:
        return None

    def shape(kind: Any) -> type:
        origin = typing.get_origin(kind)
        if origin is Mapping or dataclasses.is_dataclass(kind):
            return dict
        return list if origin is tuple else kind if kind in (str, bool) else object

    kinds = [kind for kind in choices if kind is not types.NoneType]
    fitting = [kind for wanted in (type(value), object) for kind in kinds if shape(kind) is wanted]
    if not fitting:
        wanted = ", or ".join(_SHAPES[shape(kind)] for kind in kinds)
        raise InvalidField("", f"expected {wanted}, not {_describe(value)}")
    return _read(fitting[0], value, ignore_case)


def _read_number(kind: type, value: object) -> float:
    if isinstance(value, str):
        try:
            value = parse_number(value)
        except ValueError as error:
            raise InvalidField("", str(error)) from None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InvalidField("", f"expected a number, not {_describe(value)}")
    if not abs(value) < 2**63:
        raise InvalidField("", "the number is out of range")
    if kind is int and value != int(value):
        raise InvalidField("", "expected a whole number")
    return int(value) if kind is int else float(value)


def _read_enum(kind: Any, text: str, ignore_case: bool) -> object:
    members = {member.value: member for member in kind}
    return members[_choose("value", text, members, ignore_case)]


def _choose(what: str, name: str, known: Iterable[str], ignore_case: bool) -> str:
    for choice in known:
        if choice == name or (ignore_case and choice.casefold() == name.strip().casefold()):
            return choice
    raise InvalidField("", unknown(what, name, known))


@functools.cache
def _fields(kind: Any) -> dict[str, tuple[dataclasses.Field[Any], Any]]:
    hints = typing.get_type_hints(kind, include_extras=True)
    return {_key(f.name): (f, hints[f.name]) for f in dataclasses.fields(kind) if f.init}


def _read_dataclass(kind: Any, members: dict[str, object], ignore_case: bool) -> object:
    fields = _fields(kind)
    values: dict[str, object] = {}
    for given, member in members.items():
        key = _choose("key", given, fields, ignore_case)
        field, hint = fields[key]
        if field.name in values:
            raise InvalidField(key, "is given twice")
        values[field.name] = read(hint, member, key, ignore_case=ignore_case)
    for key, (field, _) in fields.items():
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and field.name not in values:
            raise InvalidField(key, "is required")
    return kind(**values)
