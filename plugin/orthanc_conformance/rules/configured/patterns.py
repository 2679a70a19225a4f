"""This module matches and rewrites values by patterns with the wildcards `*` and `?`.

Unlike a regular expression, a pattern never needs more than one pass for each character, so a site
cannot write one that delays the archive.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_MAX_LENGTH = 256
_WILDCARDS = {"*": "(.*)", "?": "(.)"}
_REFERENCE = re.compile(r"\$(\d)")
_OTHER_REFERENCE = re.compile(r"\*|[\\%]\d|\$[{&]")  # References as other tools write them.
_REGULAR_EXPRESSION = re.compile(r"^\^|\$$|\\[dswDSW]|\(\.[*+]|[)\]][+*{]")
# A condition is compared with whole names and lists of values, where ^ and \ are ordinary text.
_REGULAR_CONDITION = re.compile(r"^\^.*(\.[*+]|\$$)|^\.\*|\(\.[*+]|\][+{]")
_NOT_REGULAR = 'a pattern is no regular expression: it has only * and ?, as in "A-*"'
_ANY_CHARACTER = "\ue000"

# A pattern as its wildcards and the escaped text between them.
_Tokens = Sequence[str]


def composed(text: str) -> str:
    """Return the text in Unicode form NFC.

    An accent may be part of its letter or a separate character, and the two forms look the same.
    """
    return unicodedata.normalize("NFC", text)


def matches_anything(pattern: str) -> bool:
    """Return whether a pattern has only wildcards, of which at least one is `*`."""
    return "*" in pattern and not pattern.strip("*?")


class WildcardSet:
    """A `WildcardSet` tests text against several patterns, regardless of letter case.

    An empty value matches only the empty pattern.
    """

    def __init__(self, patterns: Iterable[str]) -> None:
        texts = list(patterns)
        if any(map(_REGULAR_CONDITION.search, texts)):
            raise ValueError(_NOT_REGULAR)
        self._takes_empty = "" in texts
        choices = "|".join(_expression(_tokens(text)) for text in texts)
        self._match = re.compile(choices, re.DOTALL | re.IGNORECASE).fullmatch

    def fits(self, text: str) -> bool:
        """Return whether the whole text, or one of its values, matches one of the patterns."""
        if not text:
            return self._takes_empty
        text = composed(text)
        return bool(self._match(text)) or (
            "\\" in text and any(self._match(value) for value in text.split("\\") if value)
        )


class WildcardSubstitution:
    """A `WildcardSubstitution` rewrites a value that matches a pattern, for `Replace`.

    In the template, `$1` stands for the text that the first wildcard matched.
    """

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
            raise ValueError("write $1 in With for what the first wildcard matched")
        if len(set(self._numbers)) < len(self._numbers):
            raise ValueError("each wildcard can be used once")
        self._pattern = _compiled(tokens)
        self.gives_one_result = matches_anything(pattern) and not self._numbers
        # A result may match the pattern again, as when a prefix is added. `_done` recognises such
        # a result, so that it is not rewritten a second time.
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
    """Return the regular expression for a pattern.

    Each `*` except the last matches as little as it can, in an atomic group that never backtracks.
    """
    stretches = [""]
    for token in tokens:
        if token == "*":
            stretches.append("")
        else:
            stretches[-1] += _WILDCARDS.get(token, token)
    first, *starred = stretches
    middle = "".join(f"(?>(.*?){stretch})" for stretch in starred[:-1])
    return first + middle + "".join(_WILDCARDS["*"] + stretch for stretch in starred[-1:])
