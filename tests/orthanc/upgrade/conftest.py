"""This module provides release 1.0.0 to the tests of the upgrade."""

import pytest

from tests.support import release


@pytest.fixture(scope="session")
def earlier(tmp_path_factory):
    """Return the folder with the package of 1.0.0."""
    return release.unpack(tmp_path_factory.mktemp("release"))
