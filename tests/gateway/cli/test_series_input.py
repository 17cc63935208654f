"""The library has the load Building, the array PV1 of 330 kW, and a contract of 2,000 kW."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.cli.series_input import load_series

START = datetime.fromisoformat("2025-06-14T00:00-07:00")


@pytest.fixture
def file(tmp_path):
    def write(header, *rows, step_min=60, after_min=0):
        path = tmp_path / f"file{len(list(tmp_path.iterdir()))}.csv"
        stamps = (START + timedelta(minutes=after_min + step_min * row) for row in range(len(rows)))
        path.write_text(
            "\n".join([f"timestamp,{header}", *(f"{at},{row}" for at, row in zip(stamps, rows, strict=True))])
        )
        return path

    return write


def test_files_of_different_steps_meet_on_one_that_divides_them(file, library):
    load = file("Load (kWh)", 10, 20, 30, 40, step_min=15)
    pv = file("PV W", 1000, "", 3000, step_min=20)
    prices = file("Price (USD/MWh)", 10, 50, 90, after_min=-60)
    series = load_series([load, pv, prices], library)
    assert (series.start, series.step) == (START, timedelta(minutes=5))
    np.testing.assert_allclose(series.columns["Building_kw"], np.repeat([40, 80, 120, 160], 3))
    np.testing.assert_allclose(series.columns["PV1_kw"], np.repeat([1, np.nan, 3], 4))
    np.testing.assert_allclose(series.columns["price_per_kwh"], [0.05] * 12)


def test_consecutive_files_are_joined_and_the_time_between_them_is_a_gap(file, library, capsys):
    later, earlier = file("load_kw,pv_kw", "4,0", "5,0", after_min=180), file("load_kw,pv_kw", "1,0", "2,0")
    np.testing.assert_array_equal(
        load_series([later, earlier], library).columns["Building_kw"], [1, 2, np.nan, 4, 5]
    )
    assert "1 hour from 2025-06-14T02:00-07:00" in capsys.readouterr().err


def test_files_that_disagree_are_refused(file, library):
    with pytest.raises(
        InputError, match=r"file0\.csv and .*file1\.csv differ in load_kw at 2025-06-14T01:00"
    ):
        load_series([file("load_kw,pv_kw", "1,0", "2,0"), file("load_kw", 1, 3)], library)


def test_prices_of_another_time_are_refused(file, library):
    with pytest.raises(InputError, match="at no time do the files give all of"):
        load_series(
            [file("load_kw,pv_kw", "1,0", "2,0"), file("price_per_kwh", 1, 2, after_min=600)], library
        )


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("load_kw", ["1", "2"], "no column pv_kw"),
        ("load_kw,pv_kw", ["1,", "2,"], "pv_kw has no values"),
        ("load_kw,pv_kw", ["-100,0", "2,0"], "load_kw is mostly negative"),
        ("load_kw,pv_kw", ["1,0", "2,-200"], "pv_kw is mostly negative"),
    ],
)
def test_a_series_that_cannot_be_the_site_s_is_refused(file, library, header, rows, cause):
    with pytest.raises(InputError, match=rf"file0\.csv: .*{cause}"):
        load_series([file(header, *rows)], library)


def test_an_inverter_s_draw_at_night_is_kept_without_remark(file, library, capsys):
    assert load_series([file("load_kw,pv_kw", "1,-0.4", "2,-0.7")], library).columns["PV1_kw"].tolist() == [
        -0.4,
        -0.7,
    ]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("row", "remark"),
    [
        ("-5,0", "load_kw is negative in 1 step"),
        ("1,200000", "far above rated_kw"),
        ("500000,0", "far above contracted_kw"),
    ],
)
def test_doubtful_values_are_remarked_on(file, library, capsys, row, remark):
    load_series([file("load_kw,pv_kw", "100,0", row)], library)
    assert remark in capsys.readouterr().err


def test_another_currency_is_remarked_on(file, library, capsys):
    load_series([file("load_kw,pv_kw,Price (EUR/MWh)", "1,0,50", "2,0,60")], library)
    assert "currency is USD, but EUR is not converted" in capsys.readouterr().err


def test_pv_is_left_out_aloud_for_a_site_without_arrays(file, library, capsys):
    series = load_series([file("load_kw,pv_kw", "1,5", "2,5")], library.model_copy(update={"pv": ()}))
    assert list(series.columns) == ["Building_kw"]
    assert "the site file has no [[pv]]" in capsys.readouterr().err
