"""This module says which activities, weights and sizes are usual, and which are impossible.

docs/guides/dose-check.md gives the source of each figure.
"""

import enum
from typing import NamedTuple

MBQ = 1e6
MBQ_PER_MCI = 37
POUNDS_PER_KG = 2.2046

# These limits are in kg. They include a young mouse and any human.
LEAST_WEIGHT, MOST_WEIGHT = 0.005, 650
# This limit is in metres. A larger value was entered in centimetres or inches.
MOST_SIZE = 3
# After this many half-lives, less than a thousandth of the activity is left and no image is taken.
MOST_HALF_LIVES = 10

_ADULT_WEIGHT, _NEWBORN_WEIGHT = 70, 3
# A wrong unit changes a value by a factor of 37 or more, which is beyond what these factors allow.
_USUAL_MARGIN, _LEAST_FRACTION, _MOST_MULTIPLE = 1.2, 1 / 7, 3


class Plausibility(enum.Enum):
    """A `Plausibility` says whether a value is usual, unusual or impossible."""

    USUAL = enum.auto()
    UNUSUAL = enum.auto()
    IMPOSSIBLE = enum.auto()


class ActivityRange(NamedTuple):
    """An `ActivityRange` holds the usual activities of one nuclide, in MBq.

    Adults are given from `low` to `high`. `child` is the least that a child is given.
    """

    low: float
    high: float
    child: float = 0

    def plausibility(self, becquerels: float, *, child: bool, weight: float | None) -> Plausibility:
        """Return how plausible an activity is.

        For a child, the limit below which an activity is impossible falls with the weight in kg.
        """
        low = self.low
        if child:
            low = min(low, max(self.child, low * (weight or _NEWBORN_WEIGHT) / _ADULT_WEIGHT))
        if not low * _LEAST_FRACTION * MBQ <= becquerels <= self.most:
            return Plausibility.IMPOSSIBLE
        usual = self.low / _USUAL_MARGIN <= becquerels / MBQ <= self.high * _USUAL_MARGIN
        return Plausibility.USUAL if usual else Plausibility.UNUSUAL

    def is_too_much_for(self, becquerels: float, weight: float) -> bool:
        """Return whether an activity is too high for a patient of this weight in kg.

        It is too high if it exceeds, by a margin, both the lowest adult activity and the highest
        adult activity scaled to this weight.
        """
        most = max(self.low, self.high * weight / _ADULT_WEIGHT)
        return becquerels > most * _USUAL_MARGIN * MBQ

    @property
    def most(self) -> float:
        """The highest possible activity, in Bq."""
        return self.high * _MOST_MULTIPLE * MBQ

    def __str__(self) -> str:
        return " to ".join(f"{each:g}" for each in sorted({self.low, self.high})) + " MBq"


ACTIVITIES = {
    "C-11": ActivityRange(370, 1480),
    "N-13": ActivityRange(368, 736),
    "F-18": ActivityRange(148, 740, 10),
    "Cu-64": ActivityRange(111, 185),
    "Ga-67": ActivityRange(185, 370),
    "Ga-68": ActivityRange(111, 259, 11.1),
    "Rb-82": ActivityRange(1110, 2220),
    "Zr-89": ActivityRange(37, 37),
    "Tc-99m": ActivityRange(31, 1110, 14.8),
    "In-111": ActivityRange(24, 222),
    "I-123": ActivityRange(10, 370),
    "I-131": ActivityRange(0.4, 7400),
    "Lu-177": ActivityRange(7400, 7400),
    "Tl-201": ActivityRange(98, 140),
    "Ra-223": ActivityRange(2.2, 8.3),
}
# Any other nuclide gets a range that spans all the ranges above.
_ANY_ACTIVITY = ActivityRange(
    min(each.low for each in ACTIVITIES.values()), max(each.high for each in ACTIVITIES.values())
)


def activities(nuclide: str | None) -> ActivityRange:
    """Return the usual activities of a nuclide, or a very wide range if it is not listed."""
    return ACTIVITIES.get(nuclide or "", _ANY_ACTIVITY)
