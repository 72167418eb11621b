"""The reserves of `net.operating_reserve`, and the units' offers for them, read and checked."""

import re
from dataclasses import dataclass

import numpy as np

from ppdispatch.arguments import suggestion
from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.component import Source
from ppdispatch.errors import InputError, listing
from ppdispatch.grid.table import Table
from ppdispatch.schema import UNIT_TABLES, Column

TABLE = "operating_reserve"
DIRECTIONS = ("up", "down")
NAME = re.compile(r"\w(?:[\w .-]*\w)?")  # it becomes a part of columns' and files' names
OFFER_COLUMN = re.compile(r"reserve_(.+)_(?:cost_per_mw_h|max_mw)")
FORMAT = 2


@dataclass(frozen=True)
class Product:
    """One reserve. Arrays are by unit that offers it."""

    name: str
    direction: float  # 1 if a call makes units feed in more, and -1 if less
    mw: float
    share_of_load: float
    within_h: float  # NaN where it counts against the ramp from the step before
    shortfall_price: float  # per MW and hour, in a scenario; NaN for the default
    units: Ints
    price: Floats  # per MW and hour
    most: Floats

    @property
    def column(self) -> str:
        """That of what each unit holds, in a result and in `points.by_unit`."""
        return f"reserve_{self.name}_mw"


def offer_columns(name: str) -> tuple[Column, Column]:
    """A unit offers a reserve if the first of these is set."""
    return (
        Column(f"reserve_{name}_cost_per_mw_h", UNIT_TABLES, "Price of its offer", low=0, format=FORMAT),
        Column(f"reserve_{name}_max_mw", UNIT_TABLES, "Most that it offers", default=np.inf, low=0, format=FORMAT),
    )


def no_such_reserve(name: object, known: list[str]) -> str:
    """The end of a message."""
    return f"net.{TABLE} has no reserve {name!r}; call create_reserve first.{suggestion(name, known)}"


def read_products(source: Source) -> tuple[Product, ...]:
    """All of the net's reserves, in the order of their table."""
    has_any = len(source.tables.net.get(TABLE, ())) > 0
    names = _names(source.tables[TABLE]) if has_any else []
    _check_offers(source, names)
    if not has_any:
        return ()
    table = source.tables[TABLE]
    direction = table.words("direction")
    table.refuse(~np.isin(direction, (*DIRECTIONS, "")), "direction must be 'up' or 'down'")
    mw = table.numbers("mw", 0.0, low=0, high=np.inf, below=True)
    share = table.numbers("share_of_load", 0.0, low=0, high=1)
    within_h = table.numbers("within_min", np.nan, low=0, high=np.inf, above=True, below=True) / 60
    shortfall_price = table.numbers("shortfall_cost_per_mw_h", np.nan, low=0, high=np.inf, below=True)
    products = []
    for row, name in enumerate(names):
        price, most = (source.units.column(source.tables, column) for column in offer_columns(name))
        units = np.flatnonzero(~np.isnan(price) & ~np.isnan(most))
        product = Product(
            name=name,
            direction=-1.0 if direction[row] == "down" else 1.0,
            mw=mw[row],
            share_of_load=share[row],
            within_h=within_h[row],
            shortfall_price=shortfall_price[row],
            units=units,
            price=price[units],
            most=most[units],
        )
        products.append(product)
    return tuple(products)


def check_can_offer(table: Table) -> None:
    """Refuse the rows whose power is no decision."""
    if table.et != "ext_grid":
        table.refuse(
            ~table.flags("controllable"), "a unit that offers a reserve must be controllable; set that to True"
        )


def _names(table: Table) -> list[str]:
    names = table.words("name").tolist()
    is_wrong = [not (isinstance(name, str) and NAME.fullmatch(name)) or names.count(name) > 1 for name in names]
    table.refuse(np.array(is_wrong), "name must be letters and digits that no other reserve has")
    return names


def _check_offers(source: Source, names: list[str]) -> None:
    for et in UNIT_TABLES:
        table = source.tables[et]
        matches = (OFFER_COLUMN.fullmatch(column) for column in table.frame.columns if isinstance(column, str))
        for name in dict.fromkeys(match[1] for match in matches if match):
            price_column, most_column = offer_columns(name)
            price = table.read(price_column)
            offers = ~np.isnan(price)
            has_limit = ~np.isnan(table.read(most_column, np.nan))
            if name not in names and (offers & table.in_service).any():
                raise InputError(
                    f"{et} {listing(table.index[offers])} has an offer, but {no_such_reserve(name, names)}"
                )
            if name in names:
                table.refuse(has_limit & ~offers, f"{most_column.name} is set without {price_column.name}; set both")
                table.refuse(np.isinf(price), f"{price_column.name} is infinite")
                check_can_offer(table.checking(offers))
