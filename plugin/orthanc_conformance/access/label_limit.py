"""This module decides which stored resources a user who is limited to some labels may see."""

import dataclasses

from orthanc_conformance.access.authorization_plugin import AuthorizationPlugin, Headers
from orthanc_conformance.archive import Archive, NotInArchive


@dataclasses.dataclass(frozen=True)
class LabelLimit:
    """A `LabelLimit` holds the labels of the user who sent one request, and applies them."""

    labels: frozenset[str]
    archive: Archive
    authorization: AuthorizationPlugin
    headers: Headers = dataclasses.field(repr=False)  # These have the user's tokens.

    def allows(self, level: str, id: str) -> bool:
        """Return whether the user may see a resource. The answer is False if it does not exist.

        `level` is "studies", "series" or "instances". The resource's study must have one of the
        user's labels. Orthanc must also give the resource to the user, because the authorization
        plugin can be set to look at the labels of another level.
        """
        uri = f"/{level}/{id}"
        try:
            study = self.archive.get(uri if level == "studies" else f"{uri}/study")
        except NotInArchive:
            return False
        has_label = not self.labels.isdisjoint(study.get("Labels", ()))
        return has_label and self.authorization.permits(self.headers, uri)
