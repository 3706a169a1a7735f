import pytest

from pipeline.ranking.programme.programme_text import chance_in_words


@pytest.mark.parametrize(
    ("probability", "hope", "risk"),
    [(0.798, "79%", "80%"), (0.202, "20%", "21%"), (0.29, "29%", "29%"), (0.07, "7%", "7%")],
)
def test_a_chance_is_never_rounded_to_the_hopeful_side(probability, hope, risk):
    assert chance_in_words(probability) == hope
    assert chance_in_words(probability, is_risk=True) == risk
