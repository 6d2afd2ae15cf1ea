"""The plots in Python, and the CSV tables."""

import csv

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from report_cases import NAME

from hierarchy import InputError, plots
from hierarchy.results.csv_tables import as_text


def test_the_plots_of_a_saved_result_show_its_numbers(saved):
    result = xr.load_dataset(saved / "result.nc")
    figures = plots(saved)
    assert list(figures) == list(plots(result)) == list(plots(saved / "result.nc"))
    page = (saved / "report.html").read_text("utf-8")
    assert all(f'data-figure="{name}"' in page for name in figures)
    shown = {trace.name.lower(): trace.y for trace in figures["residuals"].data if trace.name}
    np.testing.assert_allclose(shown["primal"], result.primal_residual, rtol=1e-3)


def test_a_folder_without_a_result_is_named(tmp_path):
    with pytest.raises(InputError, match=tmp_path.name):
        plots(tmp_path)


def test_tables_hold_the_result_and_no_formula(saved):
    result = xr.load_dataset(saved / "result.nc")
    with (saved / "csv/price.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[-1] == f"'{NAME}/33"
    np.testing.assert_array_equal(np.array(rows)[:, 1:].astype(float), result.price)
    for path in (saved / "csv").iterdir():
        with path.open(encoding="utf-8-sig", newline="") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)


@given(st.text(alphabet='=+-@ a1,;"\t\n', max_size=8))
def test_no_separator_makes_a_formula_of_a_name(name):
    text = as_text(name)
    assert text.replace("'", "") == name
    for separator in ",;\t\n":
        assert not any(
            cell.lstrip(' "').startswith(tuple("=+-@")) for cell in text.split(separator)
        )
