"""The rule for rounding, against exact fractions of the decimals as typed."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest

from bimaint.solvers.base import rounding


def test_a_folded_difference_keeps_the_error_of_its_operands():
    rng = random.Random(0)
    pairs = [("1", "0." + "9" * nines + last) for nines in range(13) for last in ("9", "5", "73")]
    for _ in range(2000):
        cents = rng.randrange(10_000)
        pairs.append((f"{cents + rng.randrange(10, 500)}e-2", f"{cents}e-2"))
    for a, b in pairs:
        folded = float(a) - float(b)
        if len(b) <= 16 and folded % 1:
            error = abs(Fraction(folded) - (Fraction(a) - Fraction(b)))
            assert error <= rounding.typed_error(folded) <= 1e-13, (a, b)


@pytest.mark.parametrize("value", [1e-12, 3e-20, 0.5**40, 0.5**53, 1e-300, 12345678901.23, 0.1])
def test_a_typed_number_keeps_its_digits(value):
    assert 0 < rounding.typed_error(value) <= 4 * math.ulp(value)


def test_integers_are_exact():
    assert not rounding.typed_error(np.array([0, -3, 2.0**53, math.inf])).any()


def test_comparisons_give_the_benefit_of_the_doubt():
    error = rounding.rounding_error([0.1, 0.2, -0.3])
    assert rounding.may_tie(0.1 + 0.2, 0.3, error)
    assert not rounding.certainly_greater(0.1 + 0.2, 0.3, error)
    assert rounding.certainly_greater(0.3 + 1e-14, 0.3, error)
    assert rounding.floor_within(0.3 / 0.1, 10 * error) == 3
    assert rounding.ceil_within((0.1 + 0.2) / 0.1, 10 * error) == 3


def test_a_cutoff_keeps_what_is_one_step_better_and_drops_ties():
    assert 3 + 1e-10 <= rounding.cutoff(4, 1e-9, step=1) < 3.5
    assert 4 - 2e-9 < rounding.cutoff(4, 1e-9) < 4 - 1e-10
    assert rounding.cutoff(0.0, 0.0) < 0
