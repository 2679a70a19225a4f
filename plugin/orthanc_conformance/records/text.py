"""This module prepares text from outside the plugin for storage in the records."""


def storable(text: str, most: int | None = None) -> str:
    """Cut `text` to `most` characters, and replace the characters that a database cannot store.

    PostgreSQL cannot store NUL, and neither database can store half of a surrogate pair.
    """
    return text[:most].replace("\0", " ").encode(errors="replace").decode()
