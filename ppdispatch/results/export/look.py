"""The colours and the labels that all pictures share."""

from ppdispatch.points.points import Key

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
RED = "#D55E00"
SKY = "#56B4E9"
GREY = "#999999"
COLOURS = (BLUE, ORANGE, "#009E73", RED, SKY, "#CC79A7", "#F0E442", GREY)
_UNITS = {
    "_t_per_mwh": "t/MWh",
    "_t_per_h": "t/h",
    "_mw": "MW",
    "_mvar": "Mvar",
    "_pu": "pu",
    "_percent": "%",
    "_degree": "°",
    "_ka": "kA",
}
_UNITS |= {"cost": "per hour", "emission": "t/h", "voltage_deviation": "pu", "lam_p": "per MWh", "lam_q": "per Mvarh"}


def plain(text: str) -> str:
    return text.replace("$", r"\$")  # two dollars in a name would start mathematics


def axis_label(key: Key) -> str:
    """A key as an axis label, with its unit."""
    words = [key] if isinstance(key, str) else list(key)
    name = words[0] if words[0].endswith("emission") else words[-1]
    text = " ".join(words)
    for suffix, unit in _UNITS.items():
        if name.endswith(suffix):
            if suffix.startswith("_"):  # the suffix is only a unit, not the quantity's name
                text = text.removesuffix(suffix)
            return f"{text.replace('_', ' ')} ({unit})"
    return text.replace("_", " ")
