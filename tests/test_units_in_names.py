"""`make_profiles` on columns whose names hold their unit."""

import warnings

import pandas as pd
import pytest
from series_files import series

import ppdispatch as ppd

DAY = pd.date_range("2024-07-15", periods=24, freq="h")


@pytest.mark.parametrize(
    ("name", "column", "factor"),
    [
        ("load_kw", "p_mw", 1e-3),
        ("Demand kW", "p_mw", 1e-3),
        ("LoadGW", "p_mw", 1e3),
        ("load kWh/h", "p_mw", 1e-3),
        ("PriceCentsPerKWh", "price_per_mwh", 10),
        ("energy_kwh", "p_mw", 4e-3),
        ("q_kvar", "q_mvar", 1e-3),
        ("price_eur_per_kwh", "price_per_mwh", 1e3),
        ("Preis ct/kWh", "price_per_mwh", 10),
        ("wind_kmh", "wind_speed_m_s", 1 / 3.6),
        ("share_percent", "factor", 0.01),
        ("load_kw", "factor", 1),  # it does not fit, and the warning says so
    ],
)
def test_a_unit_among_the_words_of_a_name_is_used_and_told(hybrid, name, column, factor):
    values = pd.DataFrame({name: 8.0}, pd.date_range("2024-07-15", periods=2, freq="15min"))
    with pytest.warns(ppd.DispatchWarning, match=name):
        profiles = ppd.make_profiles(hybrid, values, {f"sgen.0.{column}": name})
    assert profiles["sgen", column].iat[0, 0] == pytest.approx(8 * factor)


@pytest.mark.parametrize(
    "source", ["load_mw", "MWh/h", "Kwinana", "Zone W", "KW Nord", "load.0.p_mw", ("load_kw", "MW")]
)
def test_a_unit_that_changes_nothing_is_not_told(hybrid, source):
    values = pd.DataFrame({source if isinstance(source, str) else source[0]: 8.0}, DAY)
    assert ppd.make_profiles(hybrid, values, {"load.0.p_mw": source})["load", "p_mw"].iat[0, 0] == 8


def test_a_long_table_keeps_the_unit_of_its_values(read, hybrid):
    with warnings.catch_warnings(action="ignore"):
        values = read(
            series(*(f"{time};{name}" for time in DAY[:2] for name in "AB"), header="time;meter").replace(
                ";p", ";P [kW]"
            )
        )
    assert ppd.make_profiles(hybrid, values, {"load.0.p_mw": "B"})["load", "p_mw"][0].tolist() == [0.001, 0.003]
