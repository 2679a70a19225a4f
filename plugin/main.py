"""Orthanc loads this script. Name this file in Orthanc's `PythonScript` setting."""

import orthanc_conformance

orthanc_conformance.register()
