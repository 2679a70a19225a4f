"""This package holds the demo, which simulates a modality and a RIS for a real Orthanc.

The demo reads every result back from Orthanc before it prints the result.
"""

from tools.demo import images, pet_day, service_visit
from tools.demo.ris import Ris
from tools.modality import CommitmentRequester
from tools.runtime.server import Server


def play(orthanc: Server, ris: Ris) -> None:
    """Run all scenes. `orthanc` must use the checkout's orthanc.json and send messages to `ris`."""
    ae_title, _, port = orthanc.configuration["DicomModalities"]["DEMO"]
    with CommitmentRequester(ae_title, port) as requester:
        images.play(orthanc, requester)
        pet_day.play(orthanc, requester, ris)
    service_visit.play(orthanc, ae_title)
