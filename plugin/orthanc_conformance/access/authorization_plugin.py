"""This module asks Orthanc's authorization plugin about the user who sent a request.

It connects to Orthanc's own HTTP port, because the Python plugin's calls cannot carry headers, and
because Orthanc does not pass those calls through the authorization plugin's filter.
"""

import contextlib
import http.client
import json
import ssl
import threading
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from orthanc_conformance.access.roles import User
from orthanc_conformance.health.failures import LoggableError

Headers = Mapping[str, str]

_PROFILE = "/auth/user/profile"
_LABELS = "authorized-labels"
_ALL_STUDIES = "/studies?since=0&limit=1"
_ANSWER_SECONDS = 10
_WAIT_SECONDS = 2
# The authorization plugin knows users only if it has one of these settings.
_PROFILE_SETTINGS = ("WebServiceRootUrl", "WebServiceUserProfileUrl")
# The authorization plugin's `StandardConfigurations` add these places for a token.
_TOKEN_HEADERS = ("authorization", "token")
_TOKEN_ARGUMENTS = ("token",)
# A token from the query is kept among the request's headers, with this prefix before its name.
_FROM_QUERY = "?"


class UserUnknown(LoggableError):
    """This error means that the authorization plugin failed to say who the user is."""


class AuthorizationPlugin:
    """An `AuthorizationPlugin` is a client of Orthanc's authorization plugin.

    Each question carries the tokens of the request whose headers are given. Each raises
    `UserUnknown` if there is no usable answer.
    """

    def __init__(self, orthanc_config: Mapping[str, Any]) -> None:
        section = orthanc_config["Authorization"]
        self._headers = {*_TOKEN_HEADERS, *map(str.lower, _names(section, "TokenHttpHeaders"))}
        self._arguments = {*_TOKEN_ARGUMENTS, *_names(section, "TokenGetArguments")}
        bound = (orthanc_config.get("HttpBindAddresses") or ["0.0.0.0"])[0]
        self._host = "127.0.0.1" if bound == "0.0.0.0" else bound
        self._port = int(orthanc_config.get("HttpPort", 8042))
        self._tls = bool(orthanc_config.get("SslEnabled"))
        # A question holds one of Orthanc's HTTP threads, and its answer needs another. If all
        # threads asked at once, Orthanc would serve nobody until the questions time out.
        threads = int(orthanc_config.get("HttpThreadsCount", 50))
        self._questions = threading.Semaphore(max(1, threads // 2))

    @classmethod
    def if_configured(cls, orthanc_config: Mapping[str, Any]) -> "AuthorizationPlugin | None":
        """Return a client, or None if the configuration gives that plugin no user profiles."""
        section = orthanc_config.get("Authorization") or {}
        return cls(orthanc_config) if any(map(section.get, _PROFILE_SETTINGS)) else None

    def move_tokens(self, query: Mapping[str, str], headers: Headers) -> tuple[Headers, Headers]:
        """Return a request's query without its tokens, and its headers with those tokens added."""
        rest = {name: value for name, value in query.items() if name not in self._arguments}
        tokens = {_FROM_QUERY + name: query[name] for name in self._arguments if name in query}
        return rest, {**headers, **tokens}

    def user(self, headers: Headers) -> User | None:
        """Return the user whom the tokens identify, or None if they identify nobody."""
        if not any(self._tokens(headers)):
            return None
        if (profile := self._profile(headers)) is None:
            raise UserUnknown(f"{_PROFILE} answered with status 404")
        name, id = str(profile.get("name") or ""), str(profile.get("user-id") or "")
        return User(name or id, id) if name or id else None

    def label_limit(self, headers: Headers) -> frozenset[str] | None:
        """Return the labels to which the user is limited, or None if the user has no such limit.

        Without a token, the answer is that for the anonymous user.
        """
        profile = self._profile(headers) or {}
        if profile.keys().isdisjoint({_LABELS, "permissions"}):
            # The authorization plugin may not be loaded, or may not let this user read a profile.
            # It never gives the list of all studies to a user who is limited to some labels.
            return None if self.permits(headers, _ALL_STUDIES) else frozenset()
        labels = profile.get(_LABELS) or []  # The key is left out if the user has no label.
        if not isinstance(labels, list):
            raise UserUnknown(f"{_PROFILE} gave no list in {_LABELS}")
        return None if "*" in labels else frozenset(map(str, labels))

    def permits(self, headers: Headers, uri: str) -> bool:
        """Return whether Orthanc answers the user's own GET request for `uri`."""
        return self._get(headers, uri)[0] == 200

    def _profile(self, headers: Headers) -> dict[str, Any] | None:
        """Return the profile, which is empty if it is refused, or None if there is no
        such route.
        """
        status, body = self._get(headers, _PROFILE)
        if status != 200:
            return None if status == 404 else {}
        if not body:  # The authorization plugin does not know the token, or its service is down.
            return {_LABELS: []}
        with contextlib.suppress(ValueError):
            if isinstance(profile := json.loads(body), dict):
                return profile
        raise UserUnknown(f"{_PROFILE} gave no profile")

    def _tokens(self, headers: Headers) -> tuple[dict[str, str], dict[str, str]]:
        """Return the request's tokens that came as headers, and those that came in the query."""
        return (
            {name: headers[name] for name in self._headers if name in headers},
            {name: token for name in self._arguments if (token := headers.get(_FROM_QUERY + name))},
        )

    def _get(self, headers: Headers, uri: str) -> tuple[int, bytes]:
        in_headers, in_query = self._tokens(headers)
        path, _, query = uri.partition("?")
        if not self._questions.acquire(timeout=_WAIT_SECONDS):
            raise UserUnknown("too many requests are waiting for Orthanc's HTTP threads")
        try:
            query = "&".join(filter(None, [query, urlencode(in_query)]))
            encoded = {name: token.encode() for name, token in in_headers.items()}
            with contextlib.closing(self._connection()) as link:
                link.request("GET", f"{path}?{query}" if query else path, headers=encoded)
                response = link.getresponse()
                body = response.read()
        except (OSError, http.client.HTTPException, ValueError) as error:
            raise UserUnknown(f"{path} gave no answer ({type(error).__name__})") from None
        finally:
            self._questions.release()
        if response.status not in (200, 401, 403, 404):
            raise UserUnknown(f"{path} answered with status {response.status}")
        return response.status, body

    def _connection(self) -> http.client.HTTPConnection:
        if not self._tls:
            return http.client.HTTPConnection(self._host, self._port, _ANSWER_SECONDS)
        # The server is this same process, and its certificate was not issued for this address.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return http.client.HTTPSConnection(
            self._host, self._port, timeout=_ANSWER_SECONDS, context=context
        )


def _names(section: Mapping[str, Any], key: str) -> list[str]:
    """Return a setting that is either one name or a list of names."""
    names = section.get(key) or []
    return [names] if isinstance(names, str) else names
