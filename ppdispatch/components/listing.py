"""All components, in the order in which they are read, built and measured."""

from ppdispatch.components.battery_modes import BatteryModes
from ppdispatch.components.battery_wear import BatteryWear
from ppdispatch.components.commitment.unit_commitment import Commitment
from ppdispatch.components.component import Component
from ppdispatch.components.connection import Connection
from ppdispatch.components.dcline import DcLines
from ppdispatch.components.emission_caps import EmissionCaps
from ppdispatch.components.emissions import Emissions
from ppdispatch.components.export_price import ExportPrice
from ppdispatch.components.generation import Generation
from ppdispatch.components.imbalance.imbalance_cost import Imbalance
from ppdispatch.components.islands import Islands
from ppdispatch.components.load_shedding import LoadShedding
from ppdispatch.components.market import Market
from ppdispatch.components.objectives import GridObjectives
from ppdispatch.components.prohibited_zones import ProhibitedZones
from ppdispatch.components.ramps.ramp_limits import Ramps
from ppdispatch.components.reserves.operating_reserves import Reserves
from ppdispatch.components.security.security import Security
from ppdispatch.components.storage import Storage
from ppdispatch.components.taps import TapChangers
from ppdispatch.components.user.terms import UserTerms
from ppdispatch.components.valve_points import ValvePoints
from ppdispatch.components.vpp import VirtualPowerPlants

COMPONENTS: tuple[type[Component], ...] = (
    TapChangers,
    DcLines,
    BatteryModes,  # before Storage, which needs the charging and the discharging apart
    Storage,  # before Ramps, which yield to the charge, and BatteryWear, which follows it
    Reserves,  # before the limits that must leave them room
    Commitment,  # before all that read whether a unit is on
    Connection,
    Ramps,
    BatteryWear,
    Generation,
    ValvePoints,
    ProhibitedZones,
    Imbalance,
    ExportPrice,
    VirtualPowerPlants,
    Market,
    Emissions,
    EmissionCaps,
    LoadShedding,
    Islands,
    GridObjectives,
    Security,
    UserTerms,  # last, since a formula may name what any other adds
)
