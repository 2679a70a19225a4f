import pytest

from orthanc_conformance.patients.demographics import DemographicMatch, compare, is_placeholder
from orthanc_conformance.patients.patient import Patient


def person(name="Tarn^Ilse", birth_date="19700203", sex="F"):
    return Patient.stated("P1", name=name, birth_date=birth_date, sex=sex)


def match_level(one, other):
    assert compare(one, other) == compare(other, one)
    return compare(one, other).match_level


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Tarn^Ilse", "TARN^ILSE^^^"),
        ("Tarn^Ilse", "Tarn^Ilse^Maria^Dr.^PhD"),
        ("Tarn^Ilse^Maria", "Tarn^Ilse Maria"),
        ("Tarn^Ilse", "Tarn"),
        ("Tarn^Ilse", "Tarn^I."),
        ("Tarn^Ilse", "Ilse Tarn"),
        ("Tarn^Ilse", "Tarn, Ilse"),
        ("Tarn^Ilse", "Ilse^Tarn"),
        ("Tarn^Ilse", ""),
        ("Müller^Jörg", "MUELLER^JOERG"),
        ("Müller^Jörg", "Muller^Jorg"),
        ("Müller^Jörg", "Mu\u0308ller^Jo\u0308rg"),
        ("Müller^Jörg", "M?ller^J?rg"),
        ("Müller^Jörg", "MÃ¼ller^JÃ¶rg"),
        ("Weiß^Søren", "WEISS^SOEREN"),
        ("Þórsdóttir^Guðrún", "THORSDOTTIR^GUDRUN"),
        ("Şahin^Işıl", "SAHIN^ISIL"),
        ("Łukasiewicz^Zoë", "Lukasiewicz^Zoe"),
        ("O'Brien^Mary-Ann", "OBRIEN^MARYANN"),
        ("van der Berg^Jan", "Vanderberg^Jan"),
        ("García López^María", "Garcia^Maria"),
        ("Yamada^Tarou=山田^太郎=やまだ^たろう", "=山田^太郎"),
        ("Wang^XiaoDong", "王^小东"),
        ("王^小东", "王小东"),
        ("Иванов^Иван", "Ivanov^Ivan"),
        ("Иванов^Иван", "Èâàíîâ^Èâàí"),
        ("Ivanov^Ivan", "Èâàíîâ^Èâàí"),
    ],
)
def test_spellings_of_one_name(one, other):
    assert match_level(person(one), person(other)) is DemographicMatch.SAME


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (person(birth_date=""), DemographicMatch.SAME),
        (person(birth_date="1970.02.03"), DemographicMatch.SAME),
        (person(birth_date="19000101", sex="O"), DemographicMatch.SAME),
        (person("Unknown^Female", "19750101"), DemographicMatch.SAME),
        (person("TRAUMA^ALPHA7", "", ""), DemographicMatch.SAME),
        (person("Doe^Jane", ""), DemographicMatch.SAME),
        (person("Okoro^Ilse"), DemographicMatch.RENAMED),
        (person("Tarn^Ilsa"), DemographicMatch.RENAMED),
        (person("Tarn^Greta"), DemographicMatch.DOUBTFUL),
        (person(birth_date="19700302"), DemographicMatch.DOUBTFUL),
        (person("Tarn^Baby Girl"), DemographicMatch.SAME),
        (person("Tarn^Baby Girl", "20270104"), DemographicMatch.DOUBTFUL),  # Under her mother's ID.
        (person("Null^Ann", "19400101"), DemographicMatch.DOUBTFUL),
        (person(sex="M"), DemographicMatch.DOUBTFUL),
        (person("Doe^Jane"), DemographicMatch.TWO_PEOPLE),
        (person("Okoro^Bram", "", ""), DemographicMatch.TWO_PEOPLE),
        (person("Tarn^Greta", "19990101"), DemographicMatch.TWO_PEOPLE),
        (person(birth_date="19990101", sex="M"), DemographicMatch.TWO_PEOPLE),
    ],
)
def test_what_each_difference_comes_to(other, expected):
    assert match_level(person(), other) is expected


@pytest.mark.parametrize(("one", "other"), [("王^小东", "李^娜"), ("Иванов^Иван", "Петров^Олег")])
def test_two_names_in_another_script(one, other):
    assert match_level(person(one), person(other)) is DemographicMatch.TWO_PEOPLE


def test_two_unidentified_people_differ_where_no_id_joins_them():
    one, other = person("Trauma^Alpha"), person("Trauma^Bravo")
    assert compare(one, other, provisional=False).keywords == ("PatientName",)


def test_placeholders():
    assert all(
        map(is_placeholder, ["", " ", "-", "0", "000000", "Unknown", "N/A", "NO ID", "9999"])
    )
    assert not any(map(is_placeholder, ["P1000", "0001", "TRAUMA-17", "99", "X1"]))
