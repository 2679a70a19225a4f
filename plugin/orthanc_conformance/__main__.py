import sys

from orthanc_conformance.cli import main

sys.exit(main())
