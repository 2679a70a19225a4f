"""This module stores the bytes of quarantined objects.

A single node keeps them in files. Nodes that share a database keep them in its rows. Each method
runs inside the transaction that reads or changes the object's entry.
"""

import io
import os
from pathlib import Path

from orthanc_conformance.records.connection import Transaction

_CHUNK_BYTES = 2**20


class FileContentStore:
    """A `FileContentStore` keeps each quarantined object in a file of its own."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def put(self, _: Transaction, id: str, data: bytes) -> None:
        """Write an object's file atomically, and return once it is safely on the disk."""
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # There is one writer at a time. With a fixed name, crashes leave at most one partial file.
        partial = self._folder / "incoming.part"
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._path(id))
        finally:
            partial.unlink(missing_ok=True)
        if os.name == "posix":
            folder = os.open(self._folder, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def get(self, _: Transaction, id: str) -> bytes | None:
        try:
            return self._path(id).read_bytes()
        except FileNotFoundError:
            return None

    def delete(self, _: Transaction, id: str) -> None:
        self._path(id).unlink(missing_ok=True)

    def _path(self, id: str) -> Path:
        return self._folder / f"{id}.dcm"


class DatabaseContentStore:
    """A `DatabaseContentStore` keeps each quarantined object in the database, in chunks.

    Chunks are needed because a PostgreSQL value holds at most 1 GB, and because the driver copies
    each value several times.
    """

    def put(self, transaction: Transaction, id: str, data: bytes) -> None:
        self.delete(transaction, id)
        transaction.run_many(
            "INSERT INTO quarantine_chunks VALUES (:id, :number, :content)",
            (
                {"id": id, "number": number, "content": data[start : start + _CHUNK_BYTES]}
                for number, start in enumerate(range(0, len(data) or 1, _CHUNK_BYTES))
            ),
        )

    def get(self, transaction: Transaction, id: str) -> bytes | None:
        select = "SELECT content FROM quarantine_chunks WHERE id = :id AND number = :number"
        data, number = io.BytesIO(), 0
        while rows := transaction.run(select, id=id, number=number):
            data.write(rows[0][0])
            number += 1
        return data.getvalue() if number else None

    def delete(self, transaction: Transaction, id: str) -> None:
        transaction.run("DELETE FROM quarantine_chunks WHERE id = :id", id=id)
