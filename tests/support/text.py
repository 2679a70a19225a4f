"""Images whose character set and text are exactly the bytes given."""

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.splice import splice
from tools.objects import image


def labelled(label, attributes=None, **options):
    """pydicom corrects or refuses a bad label as it writes, so the label is put in afterwards."""
    with ElementIndex(image(attributes, **options)) as index:
        edits = [] if label is None else [index.root.set("SpecificCharacterSet", label.encode())]
        return splice(index, edits)
