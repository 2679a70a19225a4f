"""This module names what the work on a pending object will change, so that a reader can wait."""

DEVICES = "devices"
QUARANTINE = "quarantine"


def instance(id: str) -> str:
    """Return the subject for the findings of the instance that has this id in Orthanc."""
    return f"instance {id}"


def study(id: str) -> str:
    """Return the subject for the findings of the study that has this id in Orthanc."""
    return f"study {id}"


def commitment(sop_instance_uid: str) -> str:
    """Return the subject for the commitment hold that this UID may get."""
    return f"uid {sop_instance_uid[:64]!a}"  # The records cannot store every character.
