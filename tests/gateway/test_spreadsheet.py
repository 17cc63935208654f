import csv
import io

import pytest

from microgrid_gateway.gateway.spreadsheet import csv_text


def cells(*values):
    return next(csv.reader(io.StringIO(csv_text([values]))))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("=1+1", "'=1+1"),
        ("+1 floor", "'+1 floor"),
        ("-1 floor", "'-1 floor"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =1+1", "  '=1+1"),
        ("\t=1+1", "\t'=1+1"),
        ("Hall;=1+1", "Hall;'=1+1"),
        ("Hall\r=1+1", "Hall\n'=1+1"),
    ],
)
def test_text_never_starts_a_formula(text, shown):
    assert cells(text) == [shown]


def test_ordinary_text_is_untouched():
    texts = ['Hall "B", east', "ns=2;s=Power", "2026-01-01T00:00-08:00", "도서관"]
    assert cells(*texts) == texts


def test_numbers_stay_numbers_and_a_gap_is_empty():
    assert cells(-125.0, -3, 0.1 + 0.2, True, None, float("nan")) == ["-125", "-3", "0.3", "true", "", ""]
