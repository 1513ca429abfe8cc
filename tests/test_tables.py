import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_stream.errors import BciStreamError
from bci_stream.storage.tables import csv_cell, read_table

FORMS = {
    "plain": "name,x,y\nC3,-1.5,1234.25\nC4,0.125,2\n",
    "semicolons": "name;x;y\nC3;-1,5;1234,25\nC4;0,125;2\n",
    "tabs with decimal commas": "name\tx\ty\nC3\t-1,5\t1234,25\nC4\t0,125\t2\n",
    "quoted decimal commas": 'name,x,y\nC3,"-1,5","1.234,25"\nC4,"0,125",2\n',
    "thousands": 'name,x,y\nC3,-1.5,"1,234.25"\nC4,0.125,2\n',
    "spaced thousands and a true minus": "name;x;y\nC3;−1,5;1\u00a0234,25\nC4;0,125;2\n",
    "aligned": "name   x      y\n  C3 -1.5 \t1234.25\n  C4  0.125  2\n",
    "padded": "name, x, y\nC3, -1.5, 1234.25\nC4, 1.25E-1, +2\n",
    "titles": "Exported on 3.4.2024,,\n,,\n# by a script\nname,x,y\nC3,-1.5,1234.25\n\n,,\nC4,0.125,2\n,,\n",
    "a separator hint": "sep=|\nname|x|y\nC3|-1.5|1234.25\nC4|0.125|2",
    "a header in a comment": "# name x y\nC3 -1.5 1234.25\nC4 0.125 2\n",
    "a row of units": "name,x,y\n,mm,mm\nC3,-1.5,1234.25\nC4,0.125,2\n",
    "a repeated header": "name,x,y,\nC3,-1.5,1234.25,\nname,x,y,\nC4,0.125,2,\n",
}


def table_of(tmp_path, text):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "table.csv")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(tmp_path, form):
    table = table_of(tmp_path, FORMS[form])
    assert table.header == ("name", "x", "y")
    rows = [(row.cells[0], table.number(row, 1), table.number(row, 2)) for row in table.rows]
    assert rows == [("C3", -1.5, 1234.25), ("C4", 0.125, 2)]


def test_a_spreadsheets_totals_are_not_taken_for_data(tmp_path):
    with pytest.raises(BciStreamError, match="line 4: 'Total' adds up"):
        table_of(tmp_path, FORMS["plain"] + "Total,-1.38,1236.25\n")
    assert len(table_of(tmp_path, FORMS["plain"] + "Total,1,1\n").rows) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a\tb\n1,234\t5\n", "line 2, column 1.*decimal or a number of thousands"),
        ("a;b\n1,5;2,5\n1.25;3\n", "line 3, column 1.*decimal mark ','"),
        ("a;b\n1,5;2,5\n1.250;3\n", "line 3, column 1.*thousands"),
        ("a,b\n1,2\n3,4\nfive,6\n", "line 4, column 1: found 'five'"),
        ("a,b\n1,2\nnan,4\n", "line 3, column 1"),
    ],
)
def test_a_doubtful_cell_is_named(tmp_path, text, cause):
    table = table_of(tmp_path, text)
    with pytest.raises(BciStreamError, match=cause):
        [table.number(row, 0) for row in table.rows]


def test_a_first_row_of_values_is_not_taken_for_a_title(tmp_path):
    table = table_of(tmp_path, "1.5,,\n1.5,2.5,3.5\n4.5,5.5,6.5\n")
    assert (table.header, len(table.rows)) == ((), 3)


def test_a_list_of_labels_keeps_their_blanks(tmp_path):
    assert [row.cells for row in table_of(tmp_path, "EEG C3\nEEG C4\n").rows] == [("EEG C3",), ("EEG C4",)]


@given(st.text("=+-@'ab, ", min_size=1).map(lambda text: text.strip() + "x"))
def test_a_guarded_cell_is_no_formula_and_reads_back(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "guarded.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["name", "x", "y"], [csv_cell(text), 1.5, 2.5]])
    assert csv_cell(text)[0] not in "=+-@"
    assert read_table(path).rows[0].cells[0] == text
