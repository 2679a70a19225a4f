"""The records keep seconds since 1970. People and programs are given ISO 8601."""

import datetime

DAY = 86_400


def instant(seconds: float) -> str:
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC).isoformat(timespec="seconds")
