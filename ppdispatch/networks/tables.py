"""The bundled tables."""

from pathlib import Path

import pandas as pd


def table(network: str, name: str) -> pd.DataFrame:
    """One CSV table of a bundled network."""
    here = Path(__file__).parent
    folder = here / "data" if (here / "data").is_dir() else here.parents[1] / "networks"  # installed, or a checkout
    return pd.read_csv(folder / network / f"{name}.csv")
