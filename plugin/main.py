"""The script that Orthanc loads: name this file in its `PythonScript` setting."""

import orthanc_conformance

orthanc_conformance.register()
