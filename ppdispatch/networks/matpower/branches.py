"""A case's branches as lines and transformers."""

from dataclasses import asdict, dataclass

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.networks.matpower.case import F_BUS, GREATEST, T_BUS, Case

_UNRATED_MVA = 1e4  # pandapower needs a rating; a branch that has none gets no max_loading_percent


@dataclass(frozen=True)
class _Branches:
    """Rows of the branch table, by meaning. The last axis of each array is the branch."""

    ends: Ints  # (2, branches): from-bus and to-bus
    kv: Floats  # (2, branches): their base voltages
    r: Floats  # pu
    x: Floats  # pu
    b: Floats  # pu, the charging of both ends together
    ratio: Floats  # 0 where there is no tap
    shift_degree: Floats
    rating_mva: Floats
    max_loading_percent: Floats  # NaN where there is no rating
    angle_limits: Floats  # (2, branches): least and greatest difference in degrees, NaN for no limit
    names: np.ndarray
    closed: Bools

    def take(self, chosen: Bools) -> "_Branches":
        return _Branches(**{name: values[..., chosen] for name, values in asdict(self).items()})


def add_branches(net: pandapowerNet, case: Case) -> None:
    """A branch with no tap and no shift, within one voltage level, is a line. Any other is a transformer."""
    branches = _read_branches(net, case)
    is_line = (branches.ratio == 0) & (branches.shift_degree == 0) & (branches.kv[0] == branches.kv[1])
    if is_line.any():
        _add_lines(net, branches.take(is_line), case.base_mva)
    if not is_line.all():
        _add_transformers(net, branches.take(~is_line), case.base_mva)


def _read_branches(net: pandapowerNet, case: Case) -> _Branches:
    """The case's branches, with MATPOWER's ways to say "no limit" turned into NaN."""
    padded = np.hstack([case.branch, np.zeros((len(case.branch), 2))])  # the angle limits are optional
    _, _, r, x, b, rate, _, _, ratio, shift, _, least, greatest = padded.T[:13]
    closed = case.in_service("branch")
    ends = padded[:, [F_BUS, T_BUS]].T.astype(np.int64)
    is_rated = (rate > 0) & (rate < GREATEST)
    both_zero = (least == 0) & (greatest == 0)
    no_angle_limit = both_zero | (np.abs([least, greatest]) >= 360)
    return _Branches(
        ends=ends,
        kv=net.bus.vn_kv.loc[ends.ravel()].to_numpy().reshape(2, -1),
        r=r,
        x=x,
        b=b,
        ratio=ratio,
        shift_degree=shift,
        rating_mva=np.where(is_rated, rate, _UNRATED_MVA),
        max_loading_percent=np.where(is_rated, 100.0, np.nan),
        angle_limits=np.where(no_angle_limit, np.nan, [least, greatest]),
        names=case.named("branch", [f"{from_bus}-{to_bus}" for from_bus, to_bus in ends.T]),
        closed=closed,
    )


def _add_lines(net: pandapowerNet, lines: _Branches, base_mva: float) -> None:
    """Add lines of 1 km. With Z = kV² / base_mva, R = r Z, X = x Z and C = b / (2 pi f Z)."""
    kv = lines.kv[0]
    base_ohm = kv**2 / base_mva
    from_bus, to_bus = lines.ends
    pp.create_lines_from_parameters(
        net,
        from_bus,
        to_bus,
        length_km=1.0,
        r_ohm_per_km=lines.r * base_ohm,
        x_ohm_per_km=lines.x * base_ohm,
        c_nf_per_km=lines.b / base_ohm / (2e-9 * np.pi * net.f_hz),
        max_i_ka=lines.rating_mva / (np.sqrt(3) * kv),
        name=lines.names,
        in_service=lines.closed,
    )
    net.line["max_loading_percent"] = lines.max_loading_percent
    net.line["min_angle_degree"] = lines.angle_limits[0]
    net.line["max_angle_degree"] = lines.angle_limits[1]


def _add_transformers(net: pandapowerNet, trafos: _Branches, base_mva: float) -> None:
    """Add transformers, with impedances in percent of their rating and the off-nominal ratio as one tap step."""
    # MATPOWER's tap is at the from-bus. Where that is the low side, all is seen from the other end.
    from_is_low = trafos.kv[0] < trafos.kv[1]
    ratio = np.where(trafos.ratio == 0, 1.0, trafos.ratio)
    hv_bus, lv_bus = np.where(from_is_low, trafos.ends[::-1], trafos.ends)
    to_percent = 100 * trafos.rating_mva / base_mva
    pp.create_transformers_from_parameters(
        net,
        hv_bus,
        lv_bus,
        sn_mva=trafos.rating_mva,
        vn_hv_kv=trafos.kv.max(axis=0),
        vn_lv_kv=trafos.kv.min(axis=0),
        vkr_percent=trafos.r * to_percent,
        vk_percent=np.copysign(np.hypot(trafos.r, trafos.x), trafos.x) * to_percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(from_is_low, -1, 1) * trafos.shift_degree,
        tap_side=np.where(from_is_low, "lv", "hv").tolist(),
        tap_changer_type="Ratio",
        tap_neutral=0,
        tap_pos=np.sign(ratio - 1),
        tap_step_percent=100 * np.abs(ratio - 1),
        name=trafos.names,
        in_service=trafos.closed,
    )
    net.trafo["max_loading_percent"] = trafos.max_loading_percent
    least, greatest = np.where(from_is_low, -trafos.angle_limits[::-1], trafos.angle_limits)
    net.trafo["min_angle_degree"] = least
    net.trafo["max_angle_degree"] = greatest
    if (trafos.b != 0).any():
        charging_mvar = np.array([1 / ratio**2, np.ones(len(ratio))]) * trafos.b * base_mva / 2
        hv_mvar, lv_mvar = np.where(from_is_low, charging_mvar[::-1], charging_mvar)
        net.trafo["charging_hv_mvar"] = hv_mvar
        net.trafo["charging_lv_mvar"] = lv_mvar
        _add_charging_shunts(net, trafos, charging_mvar)


def _add_charging_shunts(net: pandapowerNet, trafos: _Branches, charging_mvar: Floats) -> None:
    """pandapower's transformers have no charging, so a shunt at each end stands in for it."""
    charged = trafos.b != 0
    for buses, mvar, base_kv in zip(trafos.ends, charging_mvar, trafos.kv, strict=True):
        labels = [f"charging of {name}" for name in trafos.names[charged]]
        pp.create_shunts(
            net, buses[charged], -mvar[charged], vn_kv=base_kv[charged], name=labels, in_service=trafos.closed[charged]
        )
