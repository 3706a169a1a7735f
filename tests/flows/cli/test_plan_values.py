"""The forms of a budget and of a confidence."""

import re
from argparse import ArgumentTypeError

import pytest

from flows.cli.plan_values import budget, confidence


@pytest.mark.parametrize(
    "text",
    ["1100000", "1.1e6", "1_100_000", "1100000.000", "1,100,000", "1,100,000.00", "1 100 000",
     "1\u202f100\u202f000", "1'100'000", "1100k", "1100 K", "1.1M", "1.100m"],
)  # fmt: skip
def test_the_forms_of_a_budget(text):
    assert budget(text) == 1_100_000


@pytest.mark.parametrize(
    "text", ["1,5M", "1,500M", "600,00", "1.200.000", "1 200,500", "0,600", "0k", "-5", "nan", ""]
)
def test_a_doubtful_budget_is_refused_with_forms_that_work(text):
    with pytest.raises(ArgumentTypeError) as error:
        budget(text)
    cures = re.split(", | or ", str(error.value).partition("Write it like ")[2])
    assert [budget(cure) for cure in cures] == [1_500_000] * 4


def test_a_point_before_three_digits_is_not_guessed():
    with pytest.raises(ArgumentTypeError) as error:
        budget("600.000")
    assert [budget(cure) for cure in re.findall(r"(\S+) for the", str(error.value))] == [6e5, 600]


def test_a_confidence_lies_between_0_and_1():
    assert confidence("0.8") == confidence("80%") == 0.8
    for text in ("80", "1", "0", "nan", "%"):
        with pytest.raises(ArgumentTypeError, match=r"like 0\.8"):
            confidence(text)
