"""These scenes show a scanner that has a new fault after a software update."""

from tools.demo.narration import call, heading, post, print_line
from tools.modality import store
from tools.objects import image
from tools.runtime.server import Server


def play(orthanc: Server, ae_title: str) -> None:
    """Run the scenes 10 and 11."""
    heading("10. The operator accepts today's faults, and then a scanner gets new software")
    scanner = {"StationName": "CT2", "ManufacturerModelName": "Helix 64"}
    store(orthanc.dicom_port, [image(scanner | {"SoftwareVersions": "VA10"})], ae_title)
    baseline = post(
        orthanc,
        "/conformance/devices/accept",
        {"Reason": "Present before the plugin was installed"},
    )
    print_line("baseline", f"{baseline['Accepted']} faults are known")
    broken = {"SoftwareVersions": "VB20", "PixelSpacing": b"0,25\\0,25 "}
    store(orthanc.dicom_port, [image(scanner | broken)], ae_title)
    for device in call(orthanc, "/conformance/devices?faults=new")["Devices"]:
        for rule in device["Rules"]:
            for fault in rule["Faults"]:
                versions = f"{fault['SoftwareBefore']} -> {fault['SoftwareAfter']}"
                print_line("new fault", f"{device['StationName']}, software {versions}:")
                print_line("", f"{fault['Name']}. {rule['Summary']}")

    heading("11. The overview lists what needs a person's attention")
    for line in call(orthanc, "/conformance/overview")["Items"]:
        print_line(str(line["Count"]), line["Concern"])
