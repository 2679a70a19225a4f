"""This module finds out whether another plugin answers the worklist queries on Orthanc's port.

Orthanc gives the one worklist callback to the first plugin that asks for it, and the Python plugin
does not report that it came too late. Orthanc's list of plugins is sorted by name, so the order has
to be taken from the configuration.
"""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from orthanc_conformance.host.folders import configured_path

# These are the names of Orthanc's sample plugin and of its successor. Both read `Worklists.Enable`.
_WORKLIST_PLUGINS = ("worklists", "orthanc-worklists")


def earlier_worklist_plugin(orthanc: Any, orthanc_config: Mapping[str, Any]) -> str | None:
    """Return the name of an enabled worklist plugin that was loaded before the Python plugin."""
    if (orthanc_config.get("Worklists") or {}).get("Enable"):
        for name in map(_plugin_name, _libraries(orthanc, orthanc_config)):
            if name == "python":
                break
            if name in _WORKLIST_PLUGINS:
                return name
    return None


def _libraries(orthanc: Any, orthanc_config: Mapping[str, Any]) -> Iterator[Path]:
    """Yield the files that `Plugins` names, in the order in which Orthanc loads them."""
    for entry in orthanc_config.get("Plugins", ()):
        path = configured_path(orthanc, entry)
        if path.is_dir():  # Orthanc does not sort the files of a folder.
            yield from (file for file in path.iterdir() if file.suffix.lower() == ".so")
        else:
            yield path


def _plugin_name(library: Path) -> str | None:
    """Return the name that a loaded plugin gives itself. A library is never loaded for this."""
    with contextlib.suppress(ImportError, OSError, AttributeError):
        import _ctypes
        import ctypes

        loaded = ctypes.CDLL(str(library), mode=os.RTLD_NOLOAD)
        try:
            loaded.OrthancPluginGetName.restype = ctypes.c_char_p
            return str(loaded.OrthancPluginGetName().decode(errors="replace"))
        finally:
            _ctypes.dlclose(loaded._handle)  # Otherwise Orthanc could not unload it on a reset.
    return None
