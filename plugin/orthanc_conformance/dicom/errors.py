"""This module defines the errors that say why an object could not be indexed or changed.

Their messages name places in the object and never quote values, so they may be logged.
"""

from orthanc_conformance.health.failures import LoggableError


class UnreadableObject(LoggableError):
    """This error means that an object cannot be parsed, for example because it is cut short."""


class NotDicom(UnreadableObject):
    """This error means that the bytes do not even begin like a DICOM file or data set."""


class LimitExceeded(LoggableError):
    """This error means that an object exceeds one of the plugin's limits on depth or size."""


class ValueTooLong(LoggableError):
    """This error means that a new value is too long for its length field."""
