import csv
import io

import pytest

from authmw.files.spreadsheet import as_text, csv_chunks

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", "\xa0=1", '"=1', "\uff1d1"]


def read(rows, separator=","):
    text = b"".join(csv_chunks(rows)).decode("utf-8-sig")
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=separator))


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_formula_becomes_text(formula):
    assert as_text(formula).startswith("'")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_cell_starts_a_formula_whatever_the_reader_splits_at(separator):
    rows = [["first", f"a{mark}{formula}"] for mark in ",;\t\n" for formula in FORMULAS]
    cells = [cell for row in read(rows, separator) for cell in row]
    assert [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))] == []


def test_other_values_come_back_as_they_were():
    row = ["mira-2@example.test", 'a "b", c', "two\r\nlines", "Zoë 🙂", "::1", ""]
    assert read([[*row, -1]] * 1200) == [[*row, "-1"]] * 1200
