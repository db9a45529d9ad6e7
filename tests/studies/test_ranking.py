import numpy as np
import pytest

from emulator.results.life import life_cell, range_text
from emulator.studies.ranking import Life, verdicts

DOUBT = np.array([1.0, 0.2, 0.7, 3.0])


def said(other_years, other_law="a"):
    (sentence,) = verdicts([Life("hard", DOUBT, "a"), Life("mild", np.array(other_years), other_law)])
    return sentence


def test_lives_whose_ranges_overlap_differ_if_every_variant_says_so():
    assert (
        said(DOUBT * [1.5, 1.2, 1.5, 2])
        == "mild outlives hard beyond the law's doubt: 1.2 to 2 times the life."
    )


@pytest.mark.parametrize("ratios", [[2, 3, 0.9, 2], [1.02, 1.02, 1.03, 1.01]])
def test_they_do_not_if_one_variant_disagrees_or_the_gain_is_tiny(ratios):
    assert "mild and hard do not differ" in said(DOUBT * ratios)


def test_lives_by_two_laws_differ_only_if_their_ranges_are_apart():
    assert "do not differ" in said(2 * DOUBT, "b")
    assert "outlives" in said(20 * DOUBT, "b")
    assert "nothing says whether they really differ" in said([9.0], "")


def test_a_range_is_rounded_outwards_to_the_digits_that_it_bears():
    assert [range_text(*ends) for ends in ((0.0338, 1.03), (11.9, 14.2), (0.3, 0.7), (950, 1210))] == [
        "0.03 to 2",
        "11 to 15",
        "0.3 to 0.7",
        "950 to 1,300",
    ]
    assert (
        life_cell({"projected_life_years": 3.456, "life_low_years": 1.2, "life_high_years": 7.7})
        == "3 (1 to 8)"
    )
    assert life_cell({"projected_life_years": 3.456}) == "3.5"
