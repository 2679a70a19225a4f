"""These tests turn the everyday names of radiopharmaceuticals into codes."""

import pytest

from orthanc_conformance.rules.corrections.cp326.templates import RADIOPHARMACEUTICAL
from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist.protocol_context import Radiopharmaceutical, agent_names, codes

AGENTS = codes._members(RADIOPHARMACEUTICAL.context_groups).values()


def meaning(name, nuclide=None):
    return Radiopharmaceutical(name, nuclide).coded_agent().code_meaning


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("MDP|mdp| Tc-99m MDP |99mTc-MDP|Tc99m-MDP|⁹⁹ᵐTc-MDP|Tc-MDP|ＭＤＰ", "Tc^99m^ medronate"),
        ("HDP|HMDP|[99mTc]HDP", "oxidronate"),
        ("MIBI|Sestamibi|technetium-99m sestamibi", "sestamibi"),
        ("MAG3|MAG-3|MAG 3|MAG₃", "MAG3"),
        ("DMSA", "succimer"),
        ("MAA", "Tc^99m^ aggregated albumin"),
        ("FDG|[18F]FDG|F-18 FDG|18F-FDG|FDG F18|Fluorodeoxyglucose F¹⁸", "Fluorodeoxyglucose"),
        ("Ga-68 PSMA-11|PSMA-11|68Ga-PSMA11", "PSMA-11 Ga^68^"),
        ("PSMA-1007|18F-PSMA-1007", "PSMA-1007 F^18^"),
        ("Ga-68 DOTATATE|68Ga-DOTA-TATE|Ga-DOTATATE", "Dotatate Ga^68^"),
        ("Lu-177 DOTATATE|Lutathera", "Lutetium^177^ DOTATATE"),
        ("I-123 MIBG|123I-mIBG", "Iodine^123 3-Iodobenzylguanidine"),
        ("Tc-99m DTPA", "Tc^99m^ pentetate"),
        ("Zr-89 trastuzumab", "Trastuzumab ^89^Zr"),
    ],
)
def test_a_name_of_one_agent_gives_its_code(names, expected):
    assert [name for name in names.split("|") if expected not in meaning(name)] == []


@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("PSMA", ["PSMA-11", "PSMA-1007", "Piflufolastat"]),
        ("F-18 PSMA", ["PSMA-1007", "Piflufolastat"]),
        ("Ga-68 PSMA", ["PSMA-11", "PSMA-617"]),
        ("PSMA-617", ["PSMA-617 Ga 68"]),
        ("DOTATATE", ["Ga 68", "Lutetium 177"]),
        ("DOTATOC", ["Edotreotide Ga 68"]),
        ("I-MIBG", ["Iodine 123", "Iodine 131"]),
        ("choline", ["C 11", "F 18"]),
        ("DTPA", ["Tc 99m", "Indium 111"]),
        ("HIDA", ["mebrofenin", "disofenin"]),
    ],
)
def test_a_name_of_several_agents_or_nuclides_is_refused_with_its_choices(name, choices):
    with pytest.raises(InvalidField, match="more than one agent or nuclide") as raised:
        meaning(name)
    assert raised.value.field == "Radiopharmaceutical.Agent"
    assert all(choice in raised.value.problem for choice in choices)
    for offered in raised.value.problem.partition("such as ")[2].split(" or "):
        assert agent_names.folded(meaning(offered)) == agent_names.folded(offered)


@pytest.mark.parametrize("name", ["F-18 MDP", "Lu-177 PSMA-617", "Cu-64 DOTATATE", "Tc-99m", ""])
def test_a_name_never_gives_the_code_of_another_nuclide(name):
    with pytest.raises(InvalidField, match="unknown code meaning"):
        meaning(name)


def test_the_radionuclide_completes_a_name():
    assert meaning("DOTATATE", "Lu-177") == "Lutetium^177^ DOTATATE"
    with pytest.raises(InvalidField):
        meaning("DOTATATE", "Cu-64")


def test_every_listed_name_and_every_code_meaning_gives_its_own_code():
    listed = agent_names._COMPLETE_NAMES.items()
    names = [(value, name) for value, texts in listed for name in texts.split(",")]
    for value, name in [*names, *((code.code_value, code.code_meaning) for code in AGENTS)]:
        assert codes.resolve_agent(name).code_value == value
    opened = " ".join(agent_names._OPEN_NAMES.values()).split()
    assert {*opened} <= {code.code_value for code in AGENTS}
