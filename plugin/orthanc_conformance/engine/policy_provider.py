"""This module holds the policy in force, so that no other object has to keep a copy of it."""

from orthanc_conformance.engine.policy import Policy


class PolicyProvider:
    """The one place from which all features get the policy in force. Any thread may use it.

    A feature calls `current` once for each piece of work, and uses that policy until the work is
    done. One object is then never judged by two versions of the policy.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def current(self) -> Policy:
        """Return the policy in force. A `Policy` never changes after it has been built."""
        return self._policy

    def replace(self, policy: Policy) -> None:
        """Put another policy in force, for all work that starts from now on."""
        self._policy = policy
