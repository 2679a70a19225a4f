"""Why an object could not be indexed or changed. The texts name places, never values."""

from orthanc_conformance.health.failures import LoggableError


class UnreadableObject(LoggableError):
    pass


class NotDicom(UnreadableObject):
    """The bytes do not even begin like DICOM."""


class LimitExceeded(LoggableError):
    pass


class ValueTooLong(LoggableError):
    """A new value is too long for its length field."""
