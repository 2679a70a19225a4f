"""The `Access` section of the configuration, and the actions that each role allows."""

import dataclasses
import enum

from orthanc_conformance.schema import InvalidField

_ID_PREFIX = "id:"


class Role(enum.StrEnum):
    QUARANTINE = "Quarantine"
    HOT_LAB = "HotLab"
    JOURNAL = "Journal"
    FAULTS = "Faults"


class UserAction(enum.StrEnum):
    """Each needs a role, and is put on record."""

    role: Role

    def __new__(cls, name: str, role: Role) -> "UserAction":
        action = str.__new__(cls, name)
        action._value_, action.role = name, role
        return action

    RELEASE = "release", Role.QUARANTINE
    REPAIR_AND_RELEASE = "repair-and-release", Role.QUARANTINE
    PREVIEW_REPAIR = "preview-repair", Role.QUARANTINE
    DELETE = "delete", Role.QUARANTINE
    DOWNLOAD = "download", Role.QUARANTINE
    ENTER_DOSE = "enter-dose", Role.HOT_LAB
    REMOVE_DOSE = "remove-dose", Role.HOT_LAB
    READ_JOURNAL = "read-journal", Role.JOURNAL
    APPLY_AGAIN = "apply-again", Role.JOURNAL
    SEND_AGAIN = "send-again", Role.JOURNAL
    DISCARD_MESSAGE = "discard-message", Role.JOURNAL
    ACCEPT_FAULT = "accept-fault", Role.FAULTS
    REOPEN_FAULT = "reopen-fault", Role.FAULTS


@dataclasses.dataclass(frozen=True)
class User:
    name: str = ""  # Empty if nobody is signed in.
    id: str = ""  # The authorization plugin's, where it gives one.


@dataclasses.dataclass(frozen=True)
class AccessSettings:
    """The users of each role. One that is left out is everyone's; an empty one is nobody's."""

    quarantine: tuple[str, ...] | None = None
    hot_lab: tuple[str, ...] | None = None
    journal: tuple[str, ...] | None = None
    faults: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        for role, members in self.limited.items():
            for number, member in enumerate(members):
                _check_name(f"{role}[{number}]", member.removeprefix(_ID_PREFIX))

    @property
    def limited(self) -> dict[Role, tuple[str, ...]]:
        lists = {role: getattr(self, role.name.lower()) for role in Role}
        return {role: members for role, members in lists.items() if members is not None}

    def allows(self, user: User, role: Role) -> bool:
        if (members := self.limited.get(role)) is None:
            return True
        # People can often choose their own name, and it must not pass for another's id.
        by_name = user.name in members and not user.name.startswith(_ID_PREFIX)
        return by_name or _ID_PREFIX + user.id in members


def _check_name(key: str, name: str) -> None:
    if not name.strip():
        raise InvalidField(key, "is empty; name a user")
    if name != name.strip():
        raise InvalidField(key, "has a space before or after the name")
    if "*" in name:
        raise InvalidField(key, "takes no wildcard; a role that is left out is everyone's")
