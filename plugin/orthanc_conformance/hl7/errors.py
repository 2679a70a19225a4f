"""Why a message was not accepted, in the terms of an ERR segment."""

import dataclasses
import enum


class ErrorCondition(enum.IntEnum):
    """HL7 table 0357."""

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
    segment: str
    field: int | None = None
    # Which of the message's segments of that name, from 1.
    sequence: int = 1

    def __str__(self) -> str:
        name = f"{self.segment}-{self.field}" if self.field else self.segment
        return name if self.sequence == 1 else f"{name} of {self.segment} number {self.sequence}"


class MessageWarnings:
    """What was left out or derived in a message. For the journal, never for the log."""

    _MOST = 50

    def __init__(self) -> None:
        self.texts: list[str] = []

    def add(self, location: ErrorLocation | None, problem: str) -> None:
        text = f"{location}: {problem}" if location else problem
        if text not in self.texts and len(self.texts) < self._MOST:
            self.texts.append(text)


class Hl7Error(Exception):
    """A fault in a message's content: AE. The text is for the sender, never for the log."""

    code = "AE"

    def __init__(
        self, condition: ErrorCondition, location: ErrorLocation | None, problem: str
    ) -> None:
        super().__init__(f"{location}: {problem}" if location else problem)
        self.condition = condition
        self.location = location
        self.problem = problem


class MessageRejected(Hl7Error):
    """A message that cannot be taken, whatever it says: AR. The text quotes none of it."""

    code = "AR"
