"""This module defines the roles, their actions, and the `Access` section of the configuration."""

import dataclasses
import enum

from orthanc_conformance.schema import InvalidField

_ID_PREFIX = "id:"


class Role(enum.StrEnum):
    """A `Role` is the permission for one kind of action. Its value is its key in `Access`."""

    QUARANTINE = "Quarantine"
    HOT_LAB = "HotLab"
    JOURNAL = "Journal"
    FAULTS = "Faults"
    ORDERS = "Orders"


class UserAction(enum.StrEnum):
    """A `UserAction` is an action that is written to the action log. Most actions need a role."""

    role: Role | None

    def __new__(cls, name: str, role: Role | None) -> "UserAction":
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
    CREATE_ORDER = "create-order", Role.ORDERS
    CHANGE_ORDER = "change-order", Role.ORDERS
    DELETE_ORDER = "delete-order", Role.ORDERS
    START_AUDIT = "start-audit", None
    RESUME_AUDIT = "resume-audit", None
    CANCEL_AUDIT = "cancel-audit", None


@dataclasses.dataclass(frozen=True)
class User:
    """A `User` is the person or program that sent a request."""

    name: str = ""  # The name is empty if nobody is signed in.
    id: str = ""  # This is the user's id in the authorization plugin, if that plugin gives one.


@dataclasses.dataclass(frozen=True)
class AccessSettings:
    """`AccessSettings` lists the users who have each role.

    If a role is left out, every user has it. If a role's list is empty, nobody has it.
    """

    quarantine: tuple[str, ...] | None = None
    hot_lab: tuple[str, ...] | None = None
    journal: tuple[str, ...] | None = None
    faults: tuple[str, ...] | None = None
    orders: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        for role, members in self.limited.items():
            for number, member in enumerate(members):
                _check_name(f"{role}[{number}]", member.removeprefix(_ID_PREFIX))

    @property
    def limited(self) -> dict[Role, tuple[str, ...]]:
        """Return the roles that the configuration mentions, each with its list of users."""
        lists = {role: getattr(self, role.name.lower()) for role in Role}
        return {role: members for role, members in lists.items() if members is not None}

    def allows(self, user: User, role: Role) -> bool:
        """Return whether `user` has `role`."""
        if (members := self.limited.get(role)) is None:
            return True
        # People can often choose their own name, so a name must never match another user's id.
        by_name = user.name in members and not user.name.startswith(_ID_PREFIX)
        return by_name or _ID_PREFIX + user.id in members


def _check_name(key: str, name: str) -> None:
    if not name.strip():
        raise InvalidField(key, "is empty; name a user")
    if name != name.strip():
        raise InvalidField(key, "has a space before or after the name")
    if "*" in name:
        raise InvalidField(key, "takes no wildcard; to give a role to every user, leave it out")
