import math

import pytest

from bimaint.display import Table, amount, failure_probability, reliability, short_of


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.1 + 0.2, "0.3"),
        (1234567890.12, "1,234,567,890.12"),
        (0.0000123, "1.23e-05"),
        (60 + math.sqrt(2), "61.41421"),
        (math.inf, "no limit"),
    ],
)
def test_amounts(value, text):
    assert amount(value) == text


def test_a_table_aligns_wide_letters_and_keeps_names_as_text():
    table = Table(["name", "count"], [["泵", "1"], ["<b>\x1b", "22"]])
    assert str(table).splitlines() == ["name  count", "泵        1", "<b>?     22"]
    assert "&lt;b&gt;" in table.html()


def test_a_reliability_just_below_a_target_is_not_rounded_up_to_it():
    hazard = -math.log(0.99989998)
    assert reliability(hazard) == "0.999900"
    assert short_of(reliability, hazard, 0.9999) == "0.99989998"
    assert short_of(failure_probability, hazard, 0.9999) == "0.00010002"
