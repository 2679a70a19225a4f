from orthanc_conformance.archive import Archive
from orthanc_conformance.web.router import Router


def add_routes(router: Router, archive: Archive) -> None:
    pass
