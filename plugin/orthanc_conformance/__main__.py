"""This module runs the command line for `python -m orthanc_conformance`."""

import sys

from orthanc_conformance.cli import main

sys.exit(main())
