from orthanc_conformance.host.context import Host
from orthanc_conformance.worklist.worklist import Worklist


def install(host: Host, worklist: Worklist | None) -> None:
    pass
