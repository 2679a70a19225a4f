"""This module is the command behind `make run`."""

import os
import sys

from tools.runtime.ports import free_port, is_listening
from tools.runtime.server import Configuration, Server, example_configuration
from tools.runtime.steps import CHECKOUT, SetupError, say


def avoid_taken_ports(configuration: Configuration) -> None:
    """Replace each port that is in use. An installed Orthanc often has the usual ports."""
    conformance = configuration["Conformance"]
    settings = [(configuration, "HttpPort"), (configuration, "DicomPort")]
    settings += [(conformance.get(name, {}), "Port") for name in ("Hl7", "Mpps")]
    for section, key in settings:
        if (taken := section.get(key)) and is_listening(taken):
            section[key] = free_port()
            say(f"Port {taken} is in use, so {section[key]} takes its place")


def main() -> None:
    """Replace this process by an Orthanc that runs with the checkout's orthanc.json."""
    folder = CHECKOUT / "var"
    try:
        configuration = example_configuration(folder)
        avoid_taken_ports(configuration)
        server = Server(folder, configuration)
        command, environment = server.command(), server.installation.environment()
    except SetupError as error:
        sys.exit(f"\n{error}")
    say(f"Starting Orthanc, with its data in {folder}. Ctrl+C stops it.")
    say(f"The page:  {server.url}/conformance/app/")
    say(f"Upload:    curl --data-binary @FILE {server.url}/instances")
    say(f"C-STORE:   storescu -aec {server.aet} 127.0.0.1 {server.dicom_port} FILE")
    say("To send from another AE title or machine, add it to DicomModalities in orthanc.json.")
    os.execve(command[0], command, environment)


if __name__ == "__main__":
    main()
