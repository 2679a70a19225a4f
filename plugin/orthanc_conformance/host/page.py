from orthanc_conformance.host.context import Host


def install(host: Host) -> None:
    pass
