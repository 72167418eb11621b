"""The weather formats that pvlib reads: how each begins, and what its reader leaves to be done."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# The EnergyPlus data dictionary gives each field its own mark.
_EPW_MISSING = {
    99: "total_sky_cover opaque_sky_cover days_since_last_snowfall liquid_precipitation_quantity",
    99.9: "temp_air temp_dew",
    0.999: "aerosol_optical_depth",
    999: "relative_humidity wind_direction wind_speed precipitable_water snow_depth albedo liquid_precipitation_depth",
    9999: "etr etrn ghi_infrared ghi dni dhi zenith_luminance visibility",
    99999: "ceiling_height",
    999999: "atmospheric_pressure global_hor_illum direct_normal_illum diffuse_horizontal_illum",
}
_TMY2_NAMES = {
    **{"ETR": "ghi_extra", "ETRN": "dni_extra", "GHI": "ghi", "DNI": "dni", "DHI": "dhi", "DryBulb": "temp_air"},
    **{"DewPoint": "temp_dew", "RHum": "relative_humidity", "Pressure": "pressure"},
    **{"Wdir": "wind_direction", "Wspd": "wind_speed"},
}
_TMY2_MISSING = {"Hvis": 9999, "CeilHgt": 99999, "SnowDepth": 999, "LastSnowfall": 99}


@dataclass(frozen=True)
class Format:
    """A weather format: how to know it and how to read it."""

    name: str
    start: str  # a pattern for the top of the file, with commas as separators and no quotes
    read: Callable[[Any, Path], pd.DataFrame]  # from pvlib.iotools and a file
    commas: bool = False  # a spreadsheet may have saved it with another separator
    stamps: str = ""  # "start" or "end", where the format says which of its step pvlib's stamp marks


def _tmy3(iotools: Any, file: Path) -> pd.DataFrame:
    data = iotools.read_tmy3(file, map_variables=True)[0]
    # pvlib moves 29 February to 1 March, which is wrong for measurements in this layout.
    days = pd.to_datetime(data["Date (MM/DD/YYYY)"], format="%m/%d/%Y").to_numpy()
    clock = data["Time (HH:MM)"].str.extract(r"(\d+):(\d+)").astype(int).to_numpy()
    data.index = pd.DatetimeIndex(days + (clock @ [60, 1]).astype("timedelta64[m]")).tz_localize(data.index.tz)
    return data.rename(columns={"DNI (W/m^2))": "dni"})  # as SolarAnywhere spells it


def _tmy2(iotools: Any, file: Path) -> pd.DataFrame:
    data = iotools.read_tmy2(file)[0].rename(columns=_TMY2_NAMES)
    data[["temp_air", "temp_dew", "wind_speed"]] /= 10  # stored in tenths
    for name, mark in _TMY2_MISSING.items():
        data[name] = data[name].mask(data[name] == mark)
    return data


def _epw(iotools: Any, file: Path) -> pd.DataFrame:
    """An EnergyPlus file, with steps of under an hour told apart, and NaN for its marks of missing values."""
    data = iotools.read_epw(file)[0]
    if data.index.has_duplicates and data["minute"].nunique() > 1:
        # pvlib reads the hour only. The minute is the end of a step within it.
        step = np.diff(np.unique(data["minute"])).min()
        data.index += pd.to_timedelta(data["minute"].to_numpy() - (step if data["minute"].min() else 0), unit="min")
    for mark, names in _EPW_MISSING.items():
        data[names.split()] = data[names.split()].mask(data[names.split()] == mark)
    return data


def _midc(iotools: Any, file: Path) -> pd.DataFrame:
    """A file of NREL's Measurement and Instrumentation Data Center, raw or not, under pvlib's names."""
    with file.open() as text:
        columns = text.readline().strip().split(",")
    raw = "DOY" in columns
    if raw:  # pvlib takes the fourth column for the zone, and the rows can be longer than the header
        order = [columns.index("DOY") - 1, *range(columns.index("DOY") - 1, len(columns))]
        pd.read_csv(file, usecols=range(len(columns))).iloc[:, order].to_csv(file, index=False)
    data = iotools.read_midc(file, raw_data=raw)
    time_columns = 4 if raw else 2
    data = data.iloc[:, time_columns:]
    # The file does not name its station, so all stations' names apply, except where two would clash.
    known = {old: new for station in iotools.midc.MIDC_VARIABLE_MAP.values() for old, new in station.items()}
    known |= {"Global PSP [W/m^2]": "ghi", "Direct Normal [W/m^2]": "dni"}
    known.pop("CHP1 Temp [deg C]", None)  # an instrument's own temperature
    uses = Counter(known.get(name) for name in data.columns)
    return data.rename(columns={old: new for old, new in known.items() if uses[new] == 1})


def _solrad(iotools: Any, file: Path) -> pd.DataFrame:
    if file.read_text().lstrip().startswith("Madison"):  # pvlib knows its extra columns by the file's name
        file = file.rename(file.with_name("msn.dat"))
    return iotools.read_solrad(file)[0]


def _first(reader: str, **options: str) -> Callable[[Any, Path], pd.DataFrame]:
    """A reader that calls pvlib's of this name, and keeps the table but not the metadata."""
    return lambda iotools, file: getattr(iotools, reader)(file, **options)[0]


_PVGIS = r"Latitude \(decimal degrees\):(?s:.*)\n"
FORMATS = (
    Format("TMY3", r"\d+,.*\nDate \(MM/DD/YYYY\),Time \(HH:MM\),", _tmy3, commas=True, stamps="end"),
    Format("TMY2", r" ?\d{5} .{22} \w\w +-?\d+ [NS] .*\n \d{20}", _tmy2, stamps="start"),
    Format("EPW", r"LOCATION,.*\nDESIGN CONDITIONS", _epw, commas=True, stamps="start"),
    Format("NSRDB", r"Source,Location ID,.*\n.*\nYear,Month,Day,Hour,Minute,", _first("read_nsrdb_psm4"), commas=True),
    Format("MIDC", r"DATE \(MM/DD/YYYY\),[ECMPH]ST,.*\n\d+/\d+/\d{4},\d+:\d\d,", _midc, commas=True),
    Format("MIDC", r"([^,\n]*,)?Year,DOY,[ECMPH]ST,", _midc, commas=True),
    Format("SURFRAD", r".*\n *(-?[\d.]+ +){3}m +version +\d", _first("read_surfrad")),
    Format("SOLRAD", r".*\n *(-?[\d.]+ +){4}version +\d", _solrad),
    Format("SolarAnywhere", r"\d+,.*\nObservationTime\(", _first("read_solaranywhere"), stamps="end"),
    Format("PVGIS", _PVGIS + r"time\(UTC\),", _first("read_pvgis_tmy")),
    Format("PVGIS", _PVGIS + r"time,", _first("read_pvgis_hourly")),
    Format(
        "CAMS",
        r"# Coding: .*\n# File format version: .*\n# Title: CAMS",
        _first("read_cams", label="left"),
        stamps="start",
    ),
    Format("BSRN", r"\*[UC]0001\n", _first("read_bsrn")),
    Format("USCRN", r"\d{5}( \d{8} \d{4}){2}( +\S+){18} *(\n|$)", lambda iotools, file: iotools.read_crn(file)),
    Format(
        "SRML",
        r"\d{5},(19|20)\d\d(,\d{4},\d)+\n\d+,\d+,",
        lambda iotools, file: iotools.read_srml(file),
        stamps="start",
    ),
)

# Columns that only repeat the index.
TIME_COLUMN = re.compile(
    r"(?i)year|month|day|hour|minute|jday|julian_day|dt|decimal_time|(utc|lst)_(date|time)|Observation ?(Time|period).*"
    r"|Date \(MM/DD/YYYY\)|Time \(HH:MM\)"
)
# Letters and digits that tell where a value came from.
CODE_COLUMN = re.compile(r".*( source|Source)|data_source_unct|present_weather_codes|PresentWeather|CRX_VN")
