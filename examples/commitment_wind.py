"""What unit commitment does to wind curtailment and emissions, on the ten units of Kazarlis et al. (1996)."""

import argparse
from collections.abc import Sequence

import pandas as pd
from synthetic import hourly_weather

import ppdispatch as ppd

# Ours, since the paper has none: four coal units, three gas units and three oil peakers.
T_PER_MWH = [0.90] * 2 + [0.95] * 2 + [0.45] * 3 + [0.75] * 3
IDLE_SHARE = 0.06  # of the emission at full power, which a unit has as soon as it is on


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wind-mw", type=float, default=1200.0, help="the wind farm's rating")
    parser.add_argument("--price", type=float, default=30.0, help="of a tonne of CO₂, in the last case")
    parser.add_argument("--gap", type=float, default=1e-3)
    parser.add_argument("--plot", metavar="FILE", help="save a picture of who is on when")
    args = parser.parse_args(argv)

    net = ppd.networks.kazarlis()
    for gen, intensity in zip(net.gen.index, T_PER_MWH, strict=True):
        ppd.set_emission(net, gen, "gen", t_per_mwh=intensity, t_per_h=IDLE_SHARE * intensity * net.gen.max_p_mw[gen])
    wind = ppd.create_wind(net, 0, args.wind_mw, hub_height_m=100)
    times = pd.date_range("2024-03-01", periods=24, freq="h")
    profiles = {
        ("load", "factor"): pd.DataFrame({0: net.load_profile.factor.to_numpy()}, times),
        ("sgen", "wind_speed_m_s"): pd.DataFrame({wind: hourly_weather(0, times).wind_speed}),
    }

    settings = {"grid": "copperplate", "gap": args.gap}
    results = {"committed": ppd.run_schedule(net, profiles, **settings)}
    results["committed, CO₂ priced"] = ppd.run_schedule(net, profiles, emission_price=args.price, **settings)
    net.gen["committable"] = False
    results = {"all on": ppd.run_schedule(net, profiles, **settings)} | results

    table = pd.DataFrame({name: _totals(result) for name, result in results.items()}).T
    print("A day of synthetic wind; the cost leaves out the price of CO₂")
    print(table.to_string(float_format="{:,.0f}".format))
    if args.plot:
        results["committed"].plot("commitment").figure.savefig(args.plot)
    return table


def _totals(result: ppd.Result) -> dict[str, float]:
    """Each step is an hour, so sums of MW are MWh."""
    return {
        "cost": (result["cost"] - result["emission_cost"]).sum(),
        "start_cost": result["start_cost"].sum() if "start_cost" in result else 0.0,
        "wind_mwh": result["sgen", "p_mw"].to_numpy().sum(),
        "curtailed_mwh": result["sgen", "curtailed_mw"].to_numpy().sum(),
        "co2_t": result["emission"].sum(),
    }


if __name__ == "__main__":
    main()
