"""Text from outside, made fit for the records."""


def storable(text: str, most: int | None = None) -> str:
    """PostgreSQL cannot hold NUL, and neither database can hold half a surrogate pair."""
    return text[:most].replace("\0", " ").encode(errors="replace").decode()
