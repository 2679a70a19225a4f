"""This module defines a message's errors and warnings, in the terms of an ERR segment."""

import dataclasses
import enum


class ErrorCondition(enum.IntEnum):
    """An `ErrorCondition` is an error code from HL7 table 0357."""

    SEGMENT_SEQUENCE_ERROR = 100
    REQUIRED_FIELD_MISSING = 101
    DATA_TYPE_ERROR = 102
    TABLE_VALUE_NOT_FOUND = 103
    UNSUPPORTED_MESSAGE_TYPE = 200
    UNSUPPORTED_EVENT_CODE = 201
    UNSUPPORTED_PROCESSING_ID = 202
    UNSUPPORTED_VERSION_ID = 203
    UNKNOWN_KEY_IDENTIFIER = 204
    DUPLICATE_KEY_IDENTIFIER = 205
    APPLICATION_INTERNAL_ERROR = 207

    @property
    def meaning(self) -> str:
        return self.name.replace("_", " ").capitalize()


@dataclasses.dataclass(frozen=True)
class ErrorLocation:
    """An `ErrorLocation` names the segment, and perhaps the field, that has a problem."""

    segment: str
    field: int | None = None
    # This counts the message's segments of that name, starting at 1.
    sequence: int = 1

    def __str__(self) -> str:
        name = f"{self.segment}-{self.field}" if self.field else self.segment
        return name if self.sequence == 1 else f"{name} of {self.segment} number {self.sequence}"


class MessageWarnings:
    """A `MessageWarnings` lists what the plugin left out of a message or had to derive.

    The texts may hold patient data. They go into the journal, and never into the log.
    """

    _MAX_WARNINGS = 50

    def __init__(self) -> None:
        self.texts: list[str] = []

    def add(self, location: ErrorLocation | None, problem: str) -> None:
        text = f"{location}: {problem}" if location else problem
        if text not in self.texts and len(self.texts) < self._MAX_WARNINGS:
            self.texts.append(text)


class Hl7Error(Exception):
    """This error means that the content of a message is faulty. The answer is AE.

    The text may hold patient data. It goes to the sender, and never into the log.
    """

    code = "AE"

    def __init__(
        self, condition: ErrorCondition, location: ErrorLocation | None, problem: str
    ) -> None:
        super().__init__(f"{location}: {problem}" if location else problem)
        self.condition = condition
        self.location = location
        self.problem = problem


class MessageRejected(Hl7Error):
    """This error means that a message cannot be taken, whatever its content. The answer is AR.

    The text quotes nothing from the message, so it may be logged.
    """

    code = "AR"
