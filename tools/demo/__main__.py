"""This module is the command behind `make demo`."""

import sys
import tempfile
import warnings
from pathlib import Path

from tools.demo import play
from tools.demo.narration import call, heading
from tools.demo.ris import Ris
from tools.runtime.server import Server, example_configuration, merged
from tools.runtime.steps import SetupError


def main() -> None:
    """Start a temporary Orthanc and a simulated RIS, and run the demo."""
    warnings.filterwarnings("ignore", module="pydicom")  # The images are faulty on purpose.
    with tempfile.TemporaryDirectory() as name, Ris() as ris:
        folder = Path(name)
        try:
            example = example_configuration(folder, free_ports=True)
            with Server(folder, merged(example, ris.configuration)) as orthanc:
                version = call(orthanc, "/conformance/status")["Versions"]["Orthanc"]
                print(f"Orthanc {version} has started with orthanc.json, free ports and no data.")
                play(orthanc, ris)
        except SetupError as error:
            sys.exit(f"\n{error}")
    heading(
        "Next: `make run` starts the same server for your own files, and prints the page's URL."
    )


if __name__ == "__main__":
    main()
