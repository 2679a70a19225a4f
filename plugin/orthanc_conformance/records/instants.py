"""This module formats the times in the records, which are seconds since 1970, as ISO 8601."""

import datetime

DAY = 86_400


def instant(seconds: float) -> str:
    """Format seconds since 1970 as an ISO 8601 date and time in UTC."""
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC).isoformat(timespec="seconds")
