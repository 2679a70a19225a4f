"""Attributes that give `tools.objects.image` one known fault each."""

from tools.objects import code

# cp323-unity-meaning, an error.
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
# cp159-therapy-description, a warning.
THERAPY = {"InterventionSequence": [{"InterventionStatus": "POST", "TherapyDescription": "STENT"}]}
# cp333-image-type, an error.
IMAGE_TYPE = {"ImageType": ["COPY", "PRIMARY", "AXIAL"]}
# cp159-intervention-item, an error that no repair can clear.
UNKNOWN_STATUS = {"InterventionSequence": [{"InterventionStatus": "AFTER"}]}
