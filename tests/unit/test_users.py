"""These tests cover how the names in `Access` are checked at start-up."""

import pytest

from orthanc_conformance.access.roles import AccessSettings
from orthanc_conformance.access.users import UserResolver
from orthanc_conformance.schema import InvalidField

REGISTERED = {"AuthenticationEnabled": True, "RegisteredUsers": {"a": "1", "Doe, Jane": "2"}}
PROFILES = {"Authorization": {"WebServiceRootUrl": "http://127.0.0.1:1/"}}


@pytest.mark.parametrize("names", ["a, b", "a;b"])
def test_several_names_in_one_text_are_refused(names):
    with pytest.raises(InvalidField, match=r"Access\.HotLab: .* is no user\. List several"):
        UserResolver(REGISTERED).check(AccessSettings(hot_lab=(names,)))


@pytest.mark.parametrize(
    ("config", "name", "warning"),
    [
        (REGISTERED, "Doe, Jane", None),
        (REGISTERED, "b", 'names "b", who is not in RegisteredUsers'),
        (PROFILES, "b", None),
        (PROFILES, "Doe, Jane", 'takes "Doe, Jane" for the name of one user'),
    ],
)
def test_a_name_that_may_be_right_gets_at_most_a_warning(caplog, config, name, warning):
    UserResolver(config).check(AccessSettings(hot_lab=(name,)))
    assert caplog.messages == ([f"Conformance.Access.HotLab {warning}"] if warning else [])
