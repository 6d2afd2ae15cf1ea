import csv
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_files import horizon, save, save_workbook

from gridnest_data.errors import InputError
from gridnest_data.readers import cells, delimited
from gridnest_data.readers.dates import Written
from gridnest_data.readers.numbers import Figures, number
from gridnest_data.readers.settings import TableFile
from gridnest_data.readers.spans import Spans
from gridnest_data.readers.table import parse_table, read_table
from gridnest_data.readers.table_times import read_times

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def table(text, **options):
    return parse_table(text.encode(), TableFile(file="t.csv", **options), expect=("bus",))


@pytest.mark.parametrize(
    "text",
    [
        "bus,energy_kwh\n7,1234.5\n8,-0.25\n",
        "Bus;Energy (kWh)\n7;1.234,5\n8;-0,25",
        'BUS , "ENERGY KWH"\n\n7 , "1,234.5"\n , \n8 , −0.25\n\n',
        "Fleet, north\nMade on,2024-01-01\n\nbus\tenergy_kwh\n7\t1 234,5\n8\t-2,5E-1\n".replace(
            ",2024", "\t2024"
        ),
        "sep=|\nbus|energy_kwh|\n7|1'234.5|\n8|(0.25)|\nTotal|1234.25|\n",
        "# made by a script\n# bus,energy_kwh\n7.0,1.2345e3\n8.0,-25%\n",
        "bus  energy_kwh\n  7      1234.5\n  8       -0.25\n",
        ",,\n,bus,energy_kwh\n,-,kWh\n,7,1234.5\n,bus,energy_kwh\n,8,-.25\n",
    ],
)
def test_spellings_of_one_table(text):
    found = table(text)
    assert found.integers("bus").tolist() == [7, 8]
    assert found.numbers("energy_kwh").tolist() == [1234.5, -0.25]


def test_rows_that_are_left_out_are_noted():
    assert "line 4 ('Total 3')" in table("bus,a\n1,1\n2,2\nTotal,3\n").notes[0]
    assert "line 3 ('# 2 2')" in table("bus,a\n1,1\n# 2,2\n3,3\n").notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title\nbus,a\n1,2\n\n2,x\n", "line 5, column 'a': 'x' is not a number"),
        ("bus,a\n1,x\n2,3\n3,4\n", "line 2, column 'a': 'x' is not a number"),
        ("bus,a\n1,\n2,3\n", "line 2, column 'a': the empty cell needs a number"),
        ("a\nabout 0.3\n0.4\n0.5\n", "line 2, column 'a': 'about 0.3' is not a number"),
        ("bus,a\n1,inf\n2,3\n", "'inf' is not a number"),
        ("bus,a\n1,1_0\n2,3\n", "'1_0' is not a number"),
        ("bus;a\n1;0,5\n2;0.7\n", "line 3, column 'a': '0.7' has another decimal mark"),
        ("bus;a\n1;1.234\n", "could be 1.234 or 1234"),
        ('bus,a\n1,"1,234"\n', "could be 1.234 or 1234"),
        ("bus,a\n1,2\n2,0,5\n", "line 3, .* beyond the last column"),
        ('bus,a\n1,"2\n2,3\n', "line 2: a quotation mark is never closed"),
        ("bus,a,a\n1,2,3\n", "2 columns that answer to 'a'"),
        ("bus,aa\n1,2\n", "no column 'a'.*Did you mean 'aa'"),
        ("\n \n", "is empty"),
        ("<html><table>", "HTML"),
    ],
)
def test_faults_name_their_place(text, message):
    with pytest.raises(InputError, match=message):
        table(text).numbers("a")


def test_a_doubtful_number_follows_the_other_columns_or_the_setting():
    assert table("bus;a;b\n1;1.234;0,5\n").numbers("a") == [1234]
    assert table("bus;a;b\n1;1.234;0.5\n").numbers("a") == [1.234]
    assert table("bus;a\n1;1,234\n", decimal=",").numbers("a") == [1.234]
    assert table("bus,a\n1,1.234\n").numbers("a") == [1.234]


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-14T18:30",
        "2024-03-14 18:30:00.000",
        "2024/3/14 6:30 PM",
        "14.03.2024 18.30",
        "14/03/24 18:30",
        "3/14/2024 6:30:00 p.m.",
        "14-Mar-2024 18:30",
        "14. März 2024 18:30 Uhr",
        "Thursday, March 14th, 2024 at 6:30 pm",
        "14MAR2024:18:30:00",
        "202403141830",
        "20240314:1830",
        "14.03.2024 18:30 - 14.03.2024 18:45",
        "45365.7708333333",
    ],
)
def test_spellings_of_one_time(spelling):
    assert read_times(table(f"bus;at\n1;{spelling}\n"), "at").at(0) == datetime(2024, 3, 14, 18, 30)


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-14T17:30Z",
        "2024-03-14 10:30:00-07:00",
        "2024-03-14 23:00 +0530",
        "2024-03-14 18:30 CET",
        "Thu, 14 Mar 2024 17:30:00 GMT",
        "1710437400",
    ],
)
def test_spellings_of_one_instant(spelling):
    times = read_times(table(f"bus;at\n1;{spelling}\n"), "at")
    assert horizon("2024-03-14 18:00+01:00", 1).hours_until(times) == [0.5]


def test_dates_that_read_two_ways_need_evidence_or_a_setting():
    text = "bus,a,b\n1,01/02/2024,{}\n"
    with pytest.raises(InputError, match=r"line 2.*01 February or 02 January.*date_order"):
        read_times(table(text.format("02/02/2024")), "a")
    assert read_times(table(text.format("01/13/2024")), "a").at(0) == datetime(2024, 1, 2)
    assert read_times(table(text.format(""), date_order="dmy"), "a").at(0) == datetime(2024, 2, 1)
    with pytest.raises(InputError, match=r"line 4.*'02/15/2024' is not a date"):
        read_times(table("bus,a\n1,13/02/2024\n1,14/02/2024\n1,02/15/2024\n"), "a")


def test_a_night_on_which_the_clocks_go_back_is_an_hour_longer():
    evening = horizon("2024-10-26 18:00", 1)
    plain = "bus,a\n1,2024-10-26 18:00\n1,2024-10-27 06:00\n"
    offsets = "bus,a\n1,2024-10-26 18:00+02:00\n1,2024-10-27 06:00+01:00\n"
    for found in (table(plain, timezone="Europe/Oslo"), table(offsets)):
        assert evening.hours_until(read_times(found, "a")).tolist() == [0, 13]


def test_a_workbook_keeps_its_true_numbers_beside_text(tmp_path):
    rows = [["Fleet"], [], ["bus", "a"], [7, 1.234], [8, "0,5"]]
    found = read_table(save_workbook(tmp_path, about=[["Made by hand"]], data=rows))
    assert found.numbers("a").tolist() == [1.234, 0.5]
    assert found.lines.tolist() == [4, 5]


def test_several_sheets_of_data_need_a_choice(tmp_path):
    path = save_workbook(tmp_path, one=[["a"], [1]], two=[["a"], [2]])
    with pytest.raises(InputError, match="sheets 'one', 'two'"):
        read_table(path)
    assert read_table(TableFile(file=path, sheet="TWO")).numbers("a") == [2]
    with pytest.raises(InputError, match="no sheet 'three'"):
        read_table(TableFile(file=path, sheet="three"))


def test_an_old_workbook(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    sheet.write(0, 0, "at"), sheet.write(0, 1, "a"), sheet.write(1, 1, 0.5)
    sheet.write(1, 0, datetime(2024, 3, 14, 1), xlwt.easyxf(num_format_str="D/M/YY h:mm"))
    book.save(tmp_path / "old.xls")
    found = read_table(tmp_path / "old.xls")
    assert (read_times(found, "at").at(0), found.numbers("a")) == (datetime(2024, 3, 14, 1), [0.5])


def test_one_wide_row_cannot_inflate_a_long_table(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match="past the limit"):
        read_table(save(tmp_path, "a,b\n" + "1,2\n" * 100 + "1," * 20))


@seeded
@given(
    st.lists(
        st.text("0123456789.,-+eE_ naif%$(€)", max_size=9).map(str.strip) | st.floats().map(repr)
    ),
    st.sampled_from(".,"),
)
def test_the_quick_conversion_agrees_with_the_careful_one(texts, mark):
    values, _ = Figures(Spans.of(texts)[:, None]).read(np.array([mark == ","]))
    np.testing.assert_array_equal(
        values[:, 0], np.array([number(t, mark) for t in texts], dtype=float)
    )


@seeded
@given(
    st.lists(st.text('ab1 ,;\t"\n\xa0é', max_size=4), max_size=12),
    st.sampled_from(",;\t "),
    st.booleans(),
)
def test_splitting_at_once_agrees_with_the_csv_module(texts, separator, quote):
    block = separator.join(f'"{text}"' if quote else text for text in texts) + "\n"
    if (rows := delimited._split_at_once(block, separator, 1)) is not None:
        lines = (line.strip() if separator == " " else line for line in block.split("\n"))
        expected = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        padded = [cell.strip() for row in list(expected)[:-1] for cell in row or [""]]
        assert rows.cells.tolist() == padded


@seeded
@given(
    st.lists(st.datetimes(datetime(1971, 1, 1), datetime(2060, 1, 1)), min_size=1, max_size=3),
    st.sampled_from(
        [
            "%FT%T+01:00",
            "%F %T.%f",
            "%D %r",
            "%d.%m.%Y %H:%M - %d.%m.%Y 23:59",
            "%a, %d %b %y %I:%M %p",
            "%Y%m%d%H",
        ]
    ),
    st.sampled_from(["", "13", "99"]),
)
def test_dates_in_bulk_agree_with_single_ones(times, form, damage):
    texts = [time.strftime(form).replace("01", damage or "01", i) for i, time in enumerate(times)]
    single, bulk = (Written(Spans.of(texts * copies)).stamps("dmy") for copies in (1, 20))
    for name, values in vars(single).items():
        np.testing.assert_array_equal(np.tile(values, 20), getattr(bulk, name))


def test_numbers_with_all_their_digits_read_back_exactly():
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-6, 18, 20_000)
    found, _ = Figures(Spans.of(list(map(repr, values.tolist())))[:, None]).read(np.array([False]))
    np.testing.assert_array_equal(found[:, 0], values)


def test_line_numbers_hold_across_regular_and_irregular_blocks():
    rows = ["bus,a,remark", *["1,2,fine"] * 900, '1,2,"two\nlines"', *["1,2,"] * 60_000, "1,x,"]
    with pytest.raises(InputError, match="line 60904, column 'a'"):
        table("\n".join(rows)).numbers("a")


@seeded
@given(st.floats(-1e12, 1e12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_read_back(value, marks):
    text = f"{value:,.4f}".translate(str.maketrans(",.", marks))
    assert table(f"bus;a\n1;{text}\n").numbers("a") == [float(f"{value:.4f}")]
