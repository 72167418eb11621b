"""What a printed result says of how near to the best its whole-numbered choices are."""

from ppdispatch.results.data import ResultData
from ppdispatch.results.export.text import Section

_NOISE = 1e-6


def remark_on_gap(data: ResultData, gap: float) -> list[Section]:
    """One section, or none if there is nothing to say."""
    is_on_ac = data.settings["grid"] == "ac" and len(data.elements["bus"]) > 1
    if data.has_pieces and is_on_ac:
        text = (
            "On AC, this is a local optimum among valve points and prohibited zones. "
            f"It is within {gap:.2g} of the local optimum without them."
        )
        return [("", text)]
    if data.has_pieces:
        return [("", f"Among valve points and prohibited zones, this is within {gap:.2g} of the lower bound.")]
    if data.has_commitment and is_on_ac:
        text = f"On AC, commitment is a heuristic. This one is within {gap:.2g} of its relaxation's local optimum."
        return [("", text)]
    if gap <= _NOISE:
        return []
    choices = "The commitment is" if data.has_commitment else "The batteries' choices are"
    return [("", f"{choices} within {gap:.2g} of the best.")]
