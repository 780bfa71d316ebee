import math
import random
from decimal import Decimal

import pytest
from stream_callout.connectors._records.values.numbers import plain_numbers, to_number


@pytest.mark.parametrize(
    ("text", "decimal", "number"),
    [
        (" 12.5 ", ".", 12.5),
        ("-.5", ".", -0.5),
        ("1.25E+03", ".", 1250),
        ("1,234,567.5", ".", 1234567.5),
        ("12,34,567", ".", 1234567),
        ("1'234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\N{NO-BREAK SPACE}234,5", ",", 1234.5),
        ("1,25e3", ",", 1250),
        ("\N{MINUS SIGN}3", ".", -3),
        ("(3.5)", ".", -3.5),
        ("3.5-", ".", -3.5),
        ("-$1,200.50", ".", -1200.5),
        ("12,5 €", ",", 12.5),
        ("45%", ".", 45),
        ("\N{FULLWIDTH DIGIT ONE}\N{FULLWIDTH DIGIT TWO}", ".", 12),
        ("-Infinity", ".", math.inf),
        (Decimal("2.5"), ".", 2.5),
        (10**400, ".", math.inf),
    ],
)
def test_reads(text, decimal, number):
    assert to_number(text, decimal) == number


@pytest.mark.parametrize("value", ["", " ", "NA", "n/a", "#N/A", "NaN", "NULL", "None", "-", None])
def test_missing(value):
    assert math.isnan(to_number(value))


@pytest.mark.parametrize(
    "value",
    ["12,5", "0,123", "1,23,4", "1.2.3", "about 12", "1_000", "0x10", "#DIV/0!", "$", "10²", [1]],
)
def test_refuses(value):
    assert to_number(value, ".") is None


@pytest.mark.parametrize("decimal", ".,")
def test_the_quick_way_agrees_with_the_thorough_one(decimal):
    rng = random.Random(0)
    pieces = ["1", "20", "345", ".", ",", "-", "+", "e", " ", "_", "nan", "\u0663", ""]
    texts = {"".join(rng.choices(pieces, k=4)) for _ in range(5000)}
    quick = {text: plain[0] for text in texts if (plain := plain_numbers([text], decimal))}
    assert len(quick) > 100
    assert quick == pytest.approx({t: to_number(t, decimal) for t in quick}, 0, 0, nan_ok=True)
