"""Wildcards. Unlike a regular expression, none can take more than one pass for each character."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_MAX_LENGTH = 256
_WILDCARDS = {"*": "(.*)", "?": "(.)"}
_REFERENCE = re.compile(r"\$(\d)")
_OTHER_REFERENCE = re.compile(r"\*|[\\%]\d|\$[{&]")  # As other tools write one.
_REGULAR_EXPRESSION = re.compile(r"^\^|\$$|\\[dswDSW]|\(\.[*+]|[)\]][+*{]")
# A condition meets whole names and lists of values, in which ^ and \ are plain text.
_REGULAR_CONDITION = re.compile(r"^\^.*(\.[*+]|\$$)|^\.\*|\(\.[*+]|\][+{]")
_NOT_REGULAR = 'a pattern is no regular expression: it has only * and ?, as in "A-*"'
_ANY_CHARACTER = "\ue000"

# A pattern as its wildcards and the escaped text between them.
_Tokens = Sequence[str]


def composed(text: str) -> str:
    """An accent may be part of its letter or follow it, and nobody can see which."""
    return unicodedata.normalize("NFC", text)


def takes_anything(pattern: str) -> bool:
    return "*" in pattern and not pattern.strip("*?")


class WildcardSet:
    """Letter case does not count. An empty value fits only the empty pattern."""

    def __init__(self, patterns: Iterable[str]) -> None:
        texts = list(patterns)
        if any(map(_REGULAR_CONDITION.search, texts)):
            raise ValueError(_NOT_REGULAR)
        self._takes_empty = "" in texts
        choices = "|".join(_expression(_tokens(text)) for text in texts)
        self._match = re.compile(choices, re.DOTALL | re.IGNORECASE).fullmatch

    def fits(self, text: str) -> bool:
        """Whether the whole text does, or one of its values."""
        if not text:
            return self._takes_empty
        text = composed(text)
        return bool(self._match(text)) or (
            "\\" in text and any(self._match(value) for value in text.split("\\") if value)
        )


class WildcardSubstitution:
    """Rewrites a value that fits a pattern. `$1` stands for what the first wildcard took."""

    def __init__(self, pattern: str, template: str) -> None:
        if not pattern:
            raise ValueError("the pattern is empty. Fill in an empty value with When and Set")
        if _REGULAR_EXPRESSION.search(pattern):
            raise ValueError(_NOT_REGULAR)
        tokens = _tokens(pattern)
        wildcards = [token for token in tokens if token in _WILDCARDS]
        parts = _REFERENCE.split(template)
        self._texts, self._numbers = parts[::2], [int(digit) for digit in parts[1::2]]
        if not set(self._numbers) <= set(range(1, len(wildcards) + 1)):
            raise ValueError(f"$1 to $9 stand for the pattern's wildcards. It has {len(wildcards)}")
        if wildcards and not self._numbers and _OTHER_REFERENCE.search(template):
            raise ValueError("write $1 in With for what the first wildcard took")
        if len(set(self._numbers)) < len(self._numbers):
            raise ValueError("each wildcard can be used once")
        self._pattern = _compiled(tokens)
        self.makes_all_alike = takes_anything(pattern) and not self._numbers
        # A result that fits the pattern again, as when a prefix is added, must be known for one.
        self._done: re.Pattern[str] | None = None
        if self._pattern.fullmatch(_REFERENCE.sub(_ANY_CHARACTER, template)):
            shape = [re.escape(part) for part in parts]
            shape[1::2] = [wildcards[number - 1] for number in self._numbers]
            self._done = _compiled(shape)
            if self._done.fullmatch(re.sub(r"[*?]", _ANY_CHARACTER, pattern)):
                raise ValueError("a result could not be told from a value that is yet to change")

    def __call__(self, value: str) -> str:
        text = composed(value)
        match = self._pattern.fullmatch(text) if text else None
        if not match or (self._done and self._done.fullmatch(text)):
            return value
        taken = [match[number] for number in self._numbers]
        return "".join(a + b for a, b in zip(self._texts, [*taken, ""], strict=True)).strip(" ")


def _tokens(pattern: str) -> _Tokens:
    if len(pattern) > _MAX_LENGTH:
        raise ValueError(f"a pattern has at most {_MAX_LENGTH} characters")
    return [each if each in _WILDCARDS else re.escape(each) for each in composed(pattern)]


def _compiled(tokens: _Tokens) -> re.Pattern[str]:
    return re.compile(_expression(tokens), re.DOTALL)


def _expression(tokens: _Tokens) -> str:
    """Each star but the last takes as little as it can, and is never asked to think again."""
    stretches = [""]
    for token in tokens:
        if token == "*":
            stretches.append("")
        else:
            stretches[-1] += _WILDCARDS.get(token, token)
    first, *starred = stretches
    middle = "".join(f"(?>(.*?){stretch})" for stretch in starred[:-1])
    return first + middle + "".join(_WILDCARDS["*"] + stretch for stretch in starred[-1:])
