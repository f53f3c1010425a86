import random

import pytest

from gridtear_common.errors import some
from gridtear_common.words import every, shortened


@pytest.mark.parametrize("seed", range(20))
def test_a_shortened_warning_keeps_its_prose_and_the_first_items_of_each_list(seed):
    chance = random.Random(seed)
    first, second = (
        [f"unit {chance.randrange(99)}:1" for _ in range(chance.choice([1, 5, 6, 7, 300]))] for _ in range(2)
    )
    sentence = "well, these: {}; and, then, those: {}, as it is"
    whole = sentence.format(every(first), every(second))
    assert whole.count("unit") == len(first) + len(second)
    assert shortened(whole) == sentence.format(some(first), some(second))


def test_items_may_hold_commas_and_lists():
    assert shortened(every(["a, b"] * 7)) == "a, b; a, b; a, b; a, b; a, b and 2 more"
    inner = f"{every(range(9))} at 1 s"
    assert shortened(every([inner] * 6)) == "; ".join(["0, 1, 2, 3, 4 and 4 more at 1 s"] * 5) + " and 1 more"


def test_text_that_only_looks_like_a_list_stays():
    assert shortened("my file (12 in all).raw: a, b") == "my file (12 in all).raw: a, b"
