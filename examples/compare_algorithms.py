"""Three of pymoo's algorithms on the case of Biswas et al. (2017), beside its optimum: a table and a figure.

To compare an algorithm of your own, add it to `ALGORITHMS`.
"""

import argparse

import matplotlib.pyplot as plt
import pandas as pd
from joblib import Parallel, delayed
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO

import ppdispatch as ppd

ALGORITHMS = {"DE": DE(pop_size=50), "PSO": PSO(pop_size=50), "GA": GA(pop_size=50)}
LEAST_SHOWN = 1e-4  # $/h above the optimum, on the figure's logarithmic axis


def best_so_far(net, algorithm, evaluations: int, seed: int, tax: float) -> pd.Series:
    """One run's least feasible cost, by evaluations. It is empty if the run finds no feasible point."""
    try:
        result = ppd.run_opf(
            net, search=algorithm, evaluations=evaluations, seed=seed, emission_price=tax, progress=False
        )
    except ppd.SolverError:
        return pd.Series(dtype=float)
    return result.history.groupby("evaluations").best.last()


def side_by_side(runs: list[pd.Series]) -> pd.DataFrame:
    """With a column for each seed. A run keeps its best from one of its generations to the next."""
    return pd.DataFrame(dict(enumerate(runs))).sort_index().ffill()


def summary(curves: dict[str, pd.DataFrame], optimum: float) -> pd.DataFrame:
    """Of the runs' final costs."""
    final = pd.DataFrame({name: runs.min() for name, runs in curves.items()})
    table = final.agg(["min", "mean", "max", "std", "count"]).T
    table.columns = ["best", "mean", "worst", "deviation", "feasible runs"]
    table.insert(0, "optimum", optimum)
    return table.astype({"feasible runs": int})


def draw(curves: dict[str, pd.DataFrame], optimum: float) -> plt.Figure:
    """The median run, and the band from the best run to the worst, from where all are feasible."""
    figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    for name, runs in curves.items():
        above = (runs.dropna(axis=1, how="all").dropna() - optimum).clip(lower=LEAST_SHOWN)
        ax.plot(above.median(axis=1), label=name)
        ax.fill_between(above.index, above.min(axis=1), above.max(axis=1), alpha=0.2)
    ax.set(yscale="log", xlabel="evaluations", ylabel=f"cost above the optimum of {optimum:.3f} (\\$/h)")
    ax.legend(title="median and range")
    return figure


def main(arguments: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--evaluations", type=int, default=24_000)
    parser.add_argument("--tax", type=float, default=0.0, help="per tonne; the paper's second case has 20")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 for all cores")
    parser.add_argument("--figure", default="convergence.png")
    given = parser.parse_args(arguments)

    net = ppd.networks.ieee30_wind_solar()
    optimum = ppd.run_opf(net, emission_price=given.tax).cost
    curves = {}
    for name, algorithm in ALGORITHMS.items():
        runs = (delayed(best_so_far)(net, algorithm, given.evaluations, seed, given.tax) for seed in range(given.seeds))
        curves[name] = side_by_side(Parallel(given.jobs)(runs))

    table = summary(curves, optimum)
    print(f"Cost in $/h after {given.evaluations:,} evaluations, over {given.seeds} seeds")
    print(table.to_string(float_format="{:.3f}".format))
    figure = draw(curves, optimum)
    figure.savefig(given.figure, dpi=150)
    plt.close(figure)
    return table


if __name__ == "__main__":
    main()
