import random
from itertools import combinations

import pytest

from chargeseg.io.names import clashing_spellings, is_placeholder, name_key, operator_key

NAMES = [
    ["north", "North", " NORTH\u00a0", "nor\u200bth", "\ufeffnorth.", "n\u00adorth", "\uff4eorth"],
    ["North East", "north-east", "north_east", "NorthEast"],
    ["Électricité", "ELECTRICITE", "E\u0301lectricite\u0301"],
    ["Straße", "STRASSE"],
    ["1", "1.0", "01", "1,00", "+1", "1.", "1e0", "#1", "'001"],
    ["-1", "\u22121.0"],
    ["10", "10.0", "1E+01"],
    ["1.5", "1,50"],
    ["1.05"],
    ["15"],
    ["1-11", "1/11", "1 - 11"],
    ["11-1"],
    ["1000000", "1,000,000", "1 000 000", "1e6"],
    ["seg 1", "Seg-01", "SEG1", "seg_1.0"],
    ["seg 10"],
    ["1" * 40],
    ["1" * 39 + "2"],
    ["A"],
    ["A+"],
    ["-"],
    ["?"],
    ["北"],
    ["南"],
]
OPERATORS = [
    ["Stadtwerke", "STADTWERKE", "Stadtwerke GmbH", "Stadtwerke GmbH & Co. KG", "Stadtwerke AG und Co.KG"],
    ["Stadtwerke Ulm", "Stadtwerke GmbH Ulm", "Stadtwerke Ulm AöR", "Stadtwerke Ulm UG (haftungsbeschränkt)"],
    ["Grünlader", "Gruenlader e.V.", "GRUNLADER Ges.m.b.H."],
    ["Volt", "Volt, Inc.", "Volt B.V.", "SAS Volt", "Volt S.à r.l.", "Volt Sp. z o.o.", "Volt A/S", "Volt™"],
    ["Amp", "Amp S.p.A.", "Amp Pty Ltd", "Amp AB (publ)", "Amp Co., Ltd.", "株式会社Amp", "Amp L.L.C."],
    ["Plug & Go", "Plug and Go", "Plug+Go"],
    ["Volta"],
    ["Volt 2"],
    ["Tesla"],
    ["Tes"],
    ["CSO A"],
    ["CSO B"],
    ["SAS", "S.A.S."],
    ["GmbH"],
    ["AB"],
]


@pytest.mark.parametrize(("key", "groups"), [(name_key, NAMES), (operator_key, OPERATORS)])
def test_a_key_joins_the_spellings_of_one_name_and_no_others(key, groups):
    spellings = [spelling for group in groups for spelling in group]
    assert clashing_spellings(spellings * 2, key) == [group for group in groups if len(group) > 1]


def test_distinct_numbers_never_clash():
    rng = random.Random(0)
    numbers = {rng.randrange(-2000, 2000) / rng.choice([1, 10, 100]) for _ in range(300)}
    assert all(name_key(f"{number:g}") == name_key(f"{number:09.4f}") for number in numbers)
    assert all(
        name_key(str(one)) != name_key(str(other)) for one, other in combinations(list(numbers)[:60], 2)
    )


def test_placeholders():
    errors = ["#N/A", "#NV", "#REF!", "#BEZUG!", "#DIV/0!", "#NAME?", "#¡VALOR!", "#N/D", "#####", "Err:502"]
    stand_ins = ["", " \u200b", "n/a", "N.A.", "NA", "<NA>", "-", "—", "?", "NaN", "None", "(blank)", "k. A."]
    names = ["#1", "#north", "0", "Nancy", "A", "north!", "KA", "ND", "北"]
    assert [cell for cell in errors + stand_ins + names if not is_placeholder(cell)] == names
