"""This module finds out which user sent a request.

Orthanc does not tell a plugin who the user is, so the plugin reads the request's headers.
"""

import base64
import contextlib
import hmac
import http.client
import json
import logging
import ssl
from collections.abc import Mapping
from typing import Any

from orthanc_conformance.access.roles import AccessSettings, User
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.schema import InvalidField

_log = logging.getLogger(__name__)

_PROFILE = "/auth/user/profile"
_PROFILE_SECONDS = 10
# The authorization plugin knows users only if it has one of these settings.
_PROFILE_SETTINGS = ("WebServiceRootUrl", "WebServiceUserProfileUrl")
# The authorization plugin's `StandardConfigurations` add these token headers.
_TOKEN_HEADERS = ("authorization", "token")


class UserUnknown(LoggableError):
    """This error means that the authorization plugin failed to say who the user is."""


class UserResolver:
    """A `UserResolver` identifies users by `RegisteredUsers` or by the authorization plugin."""

    def __init__(self, orthanc_config: Mapping[str, Any]) -> None:
        self._registered = _registered_users(orthanc_config)
        section = orthanc_config.get("Authorization") or {}
        has_profiles = any(section.get(key) for key in _PROFILE_SETTINGS)
        self._profiles = _Profiles(orthanc_config, section) if has_profiles else None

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
        if self._profiles and (user := self._profiles.of(headers)):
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


class _Profiles:
    """This class asks the authorization plugin for a user's profile.

    It connects to Orthanc's own HTTP port, because the Python plugin's calls cannot carry headers.
    """

    def __init__(self, orthanc_config: Mapping[str, Any], section: Mapping[str, Any]) -> None:
        named = section.get("TokenHttpHeaders") or ()
        own = [named] if isinstance(named, str) else named
        self._headers = {*_TOKEN_HEADERS, *map(str.lower, own)}
        bound = (orthanc_config.get("HttpBindAddresses") or ["0.0.0.0"])[0]
        self._host = "127.0.0.1" if bound == "0.0.0.0" else bound
        self._port = int(orthanc_config.get("HttpPort", 8042))
        self._tls = bool(orthanc_config.get("SslEnabled"))

    def of(self, headers: Mapping[str, str]) -> User | None:
        tokens = {name: headers[name].encode() for name in self._headers if name in headers}
        if not tokens:
            return None
        try:
            with contextlib.closing(self._connection()) as link:
                link.request("GET", _PROFILE, headers=tokens)
                response = link.getresponse()
                body = response.read()
            if response.status in (401, 403):
                return None
            if response.status != 200:
                raise UserUnknown(f"{_PROFILE} answered with status {response.status}")
            # For a token that it does not know, the authorization plugin sends an empty body.
            profile = json.loads(body or b"{}")
            name, id = str(profile.get("name") or ""), str(profile.get("user-id") or "")
        except (OSError, http.client.HTTPException, ValueError, AttributeError) as error:
            raise UserUnknown(f"{_PROFILE} gave no profile ({type(error).__name__})") from None
        return User(name or id, id) if name or id else None

    def _connection(self) -> http.client.HTTPConnection:
        if not self._tls:
            return http.client.HTTPConnection(self._host, self._port, _PROFILE_SECONDS)
        # The server is this same process, and its certificate was not issued for this address.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return http.client.HTTPSConnection(
            self._host, self._port, timeout=_PROFILE_SECONDS, context=context
        )
