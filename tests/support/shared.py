"""The sample files and texts that lie beside the checkout, and are not part of it."""

import pytest

from tools.runtime.steps import CHECKOUT

_SHARED = CHECKOUT.parent / "shared"


def shared(name):
    """The path of `name` in that folder. Skips the calling test or module where it is absent."""
    path = _SHARED / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is absent", allow_module_level=True)
    return path
