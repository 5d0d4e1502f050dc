"""Numbers as the tables print them."""

import math

import pytest

from fasthr._model.table import format_digits, format_value


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (6222.3, 85.2, "6222 +- 85"),
        (6861.0, 99.7, "6860 +- 100"),
        (1306.748, 0.01, "1306.748 +- 0.010"),
        (9.9996, 0.0996, "10.00 +- 0.10"),
        (-1e-5, 0.25, "0.00 +- 0.25"),
        (3.0, 1234.0, "0 +- 1200"),
        (1174454.2, 520.0, "1174450 +- 520"),
        (1.79e-5, 6.4e-6, "0.0000179 +- 0.0000064"),
        (1.234e-12, 5.6e-14, "1.234e-12 +- 0.056e-12"),
        (-7.7e10, 3e8, "-7.700e+10 +- 0.030e+10"),
        (0.1, 1.2e-9, "0.1000000000 +- 1.2e-09"),
        (0.1, 1e-17, "0.100000000000 +- 1.0e-17"),
        (0.0, 0.0, "0 +- 0"),
        (2.5, math.inf, "2.5 +- inf"),
        (math.nan, 1.0, "nan +- 1"),
    ],
)
def test_value_and_error_end_at_the_same_place(value, error, text):
    assert format_value(value, error) == text


def test_digits_without_an_error():
    shown = [format_digits(value, 4) for value in (12345.6, 0.857, 3e-20, -0.0, math.inf)]
    assert shown == ["12350", "0.8570", "3.000e-20", "0", "inf"]
