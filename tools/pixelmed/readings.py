"""This module explains each kind of disagreement with PixelMed on real reports.

The explanations are model-labelled: a language model wrote them, not a person.
"""

import re

_EXPLANATIONS = {
    r"only ours: (missing|unit) 10003B?/\d+": (
        "The plugin is right. PixelMed does not check the events of a report that needs none."
    ),
    r"only ours: missing 1003/1": "The plugin is right. TID 1002 requires an observer.",
    r"only ours: value_type (10001/7|1004/1|1021/6)": "Both report a UID that is given as TEXT.",
    r"only theirs: missing (10001/7|1004/1|1021/6)": (
        "PixelMed calls a UID missing if it is given as TEXT."
    ),
    r"only theirs: (missing|unit) 10004/(1|2|11|12)": (
        "PixelMed reports one fault twice, because it has these rows in TID 10004 and TID 10007."
    ),
    r"only theirs: missing 10007/6": (
        "Either row 5 or row 6 is required, and the plugin reports row 5."
    ),
    r"only theirs: missing 1500/(6|10|12)": "The plugin reports this as `template-no-content`.",
    r"only theirs: (missing|unwanted) 141[01]/\d+": (
        "The plugin is right. PixelMed checks each Measurement Group against the others' templates."
    ),
    r"only theirs: empty \S+": (
        "The plugin is right. A failed measurement has no value and no unit."
    ),
    r"only theirs: number 10003B/2": "The plugin is right. TID 10003 and 10003B each require one.",
    r"only theirs: relationship 1020/1": (
        "PixelMed follows today's text. The plugin accepts a participant as observation context."
    ),
    r"only theirs: replaced 10003B/14": "The plugin accepts this code of an earlier edition.",
    r"only theirs: unwanted 100(03[BC]|04|13)/\d+": (
        "PixelMed is right. The plugin ignores an item whose condition is not met, as harmless."
    ),
}


def explanation_of(disagreement: str) -> str | None:
    """Return the explanation of a kind of disagreement, or None if there is none yet."""
    return next(
        (text for kind, text in _EXPLANATIONS.items() if re.fullmatch(kind, disagreement)), None
    )
