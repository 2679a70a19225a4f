"""This module holds sets of attributes that each give `tools.objects.image` one known fault."""

from tools.objects import code

# UNITY breaks cp323-unity-meaning, which is an error.
_MAPPING = {
    "MeasurementUnitsCodeSequence": [code("1", "UCUM", "1")],
    "LUTExplanation": "Ratio",
    "LUTLabel": "RATIO",
    "RealWorldValueIntercept": 0.0,
    "RealWorldValueSlope": 1.0,
    "RealWorldValueFirstValueMapped": 0,
    "RealWorldValueLastValueMapped": 255,
}
UNITY = {"RealWorldValueMappingSequence": [_MAPPING]}
UNITY_PATH = "RealWorldValueMappingSequence[0].MeasurementUnitsCodeSequence[0].CodeMeaning"
# THERAPY breaks cp159-therapy-description, which is a warning.
THERAPY = {"InterventionSequence": [{"InterventionStatus": "POST", "TherapyDescription": "STENT"}]}
# IMAGE_TYPE breaks cp333-image-type, which is an error.
IMAGE_TYPE = {"ImageType": ["COPY", "PRIMARY", "AXIAL"]}
# UNKNOWN_STATUS breaks cp159-intervention-item, an error that no repair can clear.
UNKNOWN_STATUS = {"InterventionSequence": [{"InterventionStatus": "AFTER"}]}
