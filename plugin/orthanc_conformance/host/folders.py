"""Paths in the configuration, read as Orthanc reads its own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orthanc_conformance.config import Config


def configured_path(orthanc: Any, path: str) -> Path:
    """A relative path starts at the folder of Orthanc's configuration."""
    configuration = Path(orthanc.GetConfigurationPath()).absolute()
    return (configuration if configuration.is_dir() else configuration.parent) / path


def storage_directory(orthanc: Any, orthanc_config: Mapping[str, Any]) -> Path:
    return configured_path(orthanc, orthanc_config.get("StorageDirectory", "OrthancStorage"))


def data_directory(orthanc: Any, orthanc_config: Mapping[str, Any], config: Config) -> Path:
    if config.data_directory:
        return configured_path(orthanc, config.data_directory)
    storage = storage_directory(orthanc, orthanc_config)
    return storage.parent / f"{storage.name}-conformance"
