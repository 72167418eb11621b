"""The bundled networks. Each call builds a new net."""

from ppdispatch.networks.emission import ieee30_emission, ieee30_vpp
from ppdispatch.networks.ieee import ieee30, ieee30_hybrid, ieee300, ieee300_hybrid
from ppdispatch.networks.single_bus import (
    island_5_unit,
    kazarlis,
    microgrid,
    rts79,
    storage_7_unit,
    thermal_10_unit,
    valve_point,
)
from ppdispatch.networks.wind_solar import ieee30_wind_solar

__all__ = [
    "ieee30",
    "ieee30_emission",
    "ieee30_hybrid",
    "ieee30_vpp",
    "ieee30_wind_solar",
    "ieee300",
    "ieee300_hybrid",
    "island_5_unit",
    "kazarlis",
    "microgrid",
    "rts79",
    "storage_7_unit",
    "thermal_10_unit",
    "valve_point",
]
