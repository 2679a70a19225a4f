"""Each kind of disagreement with PixelMed on real reports, and who is right. Model-labelled."""

import re

_READINGS = {
    r"only ours: (missing|unit) 10003B?/\d+": (
        "Ours. PixelMed does not look into the events of a report that need not have any."
    ),
    r"only ours: missing 1003/1": "Ours. TID 1002 needs an observer, PixelMed does not.",
    r"only ours: value_type (10001/7|1004/1|1021/6)": "One fault: a UID that is given as TEXT.",
    r"only theirs: missing (10001/7|1004/1|1021/6)": "The same UID, which PixelMed calls missing.",
    r"only theirs: (missing|unit) 10004/(1|2|11|12)": (
        "One fault. PixelMed has these rows in TID 10004 and in TID 10007, and reports both."
    ),
    r"only theirs: missing 10007/6": "One fault. Row 5 or row 6 would do, and we report row 5.",
    r"only theirs: missing 1500/(6|10|12)": "One fault, which we report as `template-no-content`.",
    r"only theirs: (missing|unwanted) 141[01]/\d+": (
        "Ours. PixelMed holds every Measurement Group to the templates that any of them follows."
    ),
    r"only theirs: empty \S+": "Ours. A NUM whose measurement failed has no value and no unit.",
    r"only theirs: number 10003B/2": "Ours. TID 10003 and TID 10003B each require one such item.",
    r"only theirs: relationship 1020/1": (
        "Theirs by today's text. We accept a participant as observation context."
    ),
    r"only theirs: replaced 10003B/14": "An earlier edition's code, and to us the same concept.",
    r"only theirs: unwanted 100(03[BC]|04|13)/\d+": (
        "Theirs. An item whose condition is not met harms no receiver, and we do not report it."
    ),
}


def reading(disagreement: str) -> str | None:
    return next(
        (text for kind, text in _READINGS.items() if re.fullmatch(kind, disagreement)), None
    )
