"""This module finds out which user sent a request.

Orthanc does not tell a plugin who the user is, so the plugin reads the request's headers.
"""

import base64
import hmac
import logging
from collections.abc import Mapping
from typing import Any

from orthanc_conformance.access.authorization_plugin import AuthorizationPlugin, UserUnknown
from orthanc_conformance.access.roles import AccessSettings, User
from orthanc_conformance.schema import InvalidField

__all__ = ["UserResolver", "UserUnknown"]

_log = logging.getLogger(__name__)


class UserResolver:
    """A `UserResolver` identifies users by `RegisteredUsers` or by the authorization plugin."""

    def __init__(self, orthanc_config: Mapping[str, Any]) -> None:
        self._registered = _registered_users(orthanc_config)
        self._profiles = AuthorizationPlugin.if_configured(orthanc_config)

    def check(self, access: AccessSettings) -> None:
        """Raise `InvalidField` if `access` has a role that this Orthanc cannot enforce."""
        for role, members in access.limited.items():
            key = f"Conformance.Access.{role}"
            if members and not (self._registered or self._profiles):
                raise InvalidField(
                    key,
                    "cannot be enforced, because Orthanc does not know who its users are. Set "
                    "AuthenticationEnabled and RegisteredUsers, or give the authorization plugin "
                    "a WebServiceRootUrl.",
                )
            for member in set(members).difference(self._registered.values()):
                self._check_unregistered(key, member)

    def _check_unregistered(self, key: str, member: str) -> None:
        """Warn or raise `InvalidField` if a name that is not in `RegisteredUsers` looks wrong."""
        several = "," in member or ";" in member
        if self._profiles:
            if several:  # A profile may well be named "Doe, Jane".
                _log.warning('%s takes "%s" for the name of one user', key, member)
        elif several:
            raise InvalidField(key, f'"{member[:80]}" is no user. List several as in ["a", "b"]')
        else:
            _log.warning('%s names "%s", who is not in RegisteredUsers', key, member)

    def of(self, headers: Mapping[str, str]) -> User:
        """Return the user who sent these headers, or a user without a name if there is none.

        Raises `UserUnknown` if the authorization plugin gives no usable answer.
        """
        # The token comes first, since a proxy may sign everybody in as the same Orthanc user.
        if self._profiles and (user := self._profiles.user(headers)):
            return user
        given = headers.get("authorization", "").encode(errors="replace")
        for header, name in self._registered.items():
            if hmac.compare_digest(given, header):
                return User(name)
        return User()


def _registered_users(orthanc_config: Mapping[str, Any]) -> dict[bytes, str]:
    """Return the registered users' names by the `Authorization` header that each one sends.

    The result is empty if Orthanc asks for no password.
    """
    remote = orthanc_config.get("RemoteAccessAllowed", False)
    if not orthanc_config.get("AuthenticationEnabled", remote):
        return {}
    return {
        b"Basic " + base64.b64encode(f"{name}:{password}".encode(errors="replace")): name
        for name, password in (orthanc_config.get("RegisteredUsers") or {}).items()
    }
