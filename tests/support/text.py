"""This module builds images whose character set and text are exactly the given bytes."""

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.splice import splice
from tools.objects import image


def labelled(label, attributes=None, **options):
    """Return an image whose Specific Character Set is `label`, or is not set if that is None.

    pydicom corrects or refuses an invalid value as it writes, so the value is spliced in
    afterwards.
    """
    with ElementIndex(image(attributes, **options)) as index:
        edits = [] if label is None else [index.root.set("SpecificCharacterSet", label.encode())]
        return splice(index, edits)
