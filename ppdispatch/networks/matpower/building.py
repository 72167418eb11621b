"""A case as a pandapower net, held exactly by pandapower's own elements."""

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from ppdispatch.networks.matpower.branches import add_branches
from ppdispatch.networks.matpower.case import ISOLATED, Case, check_case
from ppdispatch.networks.matpower.costs import add_costs
from ppdispatch.networks.matpower.units import add_dclines, add_generators
from ppdispatch.schema import FIRST_FORMAT


def build_net(case: Case, name: str) -> pandapowerNet:
    """The net that has the case's power flow and OPF."""
    check_case(case)
    net = pp.create_empty_network(name=name, sn_mva=case.base_mva)
    net["flow_limit"] = "mva"
    net["ppdispatch_format"] = FIRST_FORMAT
    _add_buses(net, case)
    add_branches(net, case)
    owners = add_generators(net, case)
    add_costs(net, case.gencost, "gencost", owners)
    dclines = add_dclines(net, case)
    add_costs(net, case.dclinecost, "dclinecost", dclines)
    return net


def _add_buses(net: pandapowerNet, case: Case) -> None:
    """Add the buses under the case's numbers, with their loads and shunts."""
    number, kind, p, q, g, b, _, _, _, kv, zone, highest, lowest = case.bus.T[:13]
    index = number.astype(np.int64)
    pp.create_buses(
        net,
        len(index),
        np.where(kv > 0, kv, 1.0),  # per-unit data does not depend on it
        index=index,
        name=case.named("bus", [str(n) for n in index]),
        zone=zone,
        in_service=kind != ISOLATED,
        min_vm_pu=lowest,
        max_vm_pu=highest,
    )
    has_load = (p != 0) | (q != 0)
    if has_load.any():
        pp.create_loads(net, index[has_load], p[has_load], q[has_load], in_service=kind[has_load] != ISOLATED)
    has_shunt = (g != 0) | (b != 0)
    if has_shunt.any():
        pp.create_shunts(net, index[has_shunt], -b[has_shunt], g[has_shunt], vn_kv=net.bus.vn_kv.to_numpy()[has_shunt])
