"""Adds the plugin's settings to the file of defaults in the orthancteam/orthanc image.

A site's own configuration still overrides these defaults.
"""

import json
import sys
from pathlib import Path

SECTIONS = {
    "Python": {"AllowThreads": True},
    "Conformance": {"DataDirectory": "/var/lib/orthanc/conformance"},
}

if __name__ == "__main__":
    file = Path(sys.argv[1])
    defaults = json.loads(file.read_text())
    defaults["PythonScript"] = "/opt/orthanc-conformance/main.py"
    for name, section in SECTIONS.items():
        defaults[name] = defaults.get(name, {}) | section
    file.write_text(json.dumps(defaults, indent=2))
