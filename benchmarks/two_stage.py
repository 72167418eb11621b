"""Two-stage scheduling, in units of one runopp call."""

from common import ppd, run, runopp_seconds, timed, unit, warm_up, with_peak_gb  # isort: skip

import numpy as np

from ppdispatch.grid.settings import Settings
from ppdispatch.model.solution import Solutions
from ppdispatch.results.data import data_of
from ppdispatch.solve.ipopt import Ipopt
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.two_stage.study import Sampling, read_study


def small() -> None:
    """30 buses: the GA on five seeds against the direct search"""
    warm_up()
    net = ppd.networks.ieee30_hybrid()
    seconds, direct = timed(lambda: ppd.run_two_stage(net))
    print(
        f"direct {direct.total_cost:.3f}, conventional {direct.conventional.total_cost:.3f}: "
        f"{seconds / unit(30):.1f} units"
    )
    for seed in range(5):
        seconds, found = timed(lambda seed=seed: ppd.run_two_stage(net, search="ga", seed=seed))
        print(f"GA, seed {seed}: {found.total_cost / direct.total_cost - 1:+.1e}, {seconds / unit(30):.1f} units")


def _large() -> None:
    warm_up()
    net = ppd.networks.ieee300_hybrid()
    ppd.run_two_stage(net, search="ga", generations=1)
    seconds, direct = timed(lambda: ppd.run_two_stage(net))
    usual = direct.conventional.total_cost
    print(f"direct {direct.total_cost:.2f}, conventional {usual:.2f}: {seconds / unit(300):.1f} units")
    for seed in range(3):
        seconds, found = timed(lambda seed=seed: ppd.run_two_stage(net, search="ga", seed=seed))
        closed = (usual - found.total_cost) / (usual - direct.total_cost)
        units = seconds / runopp_seconds(ppd.networks.ieee300())  # timed anew, since the machine's speed drifts
        print(f"GA, seed {seed}: {found.total_cost:.2f}, {closed:.1%} of the gap: {units:.0f} units", flush=True)


def large() -> None:
    """300 buses, checks included"""
    print(f"peak memory {with_peak_gb(_large)[1]:.2f} GB")


def real_time() -> None:
    """the batch solver on the check's real-time OPFs, set-up included, against runopp and cold Ipopt"""
    warm_up()
    settings = Settings(lost_load_cost_per_mwh=10_000.0)
    sampling = Sampling("2pem", 1, None, seed=0, check_samples=2048)
    for buses in (30, 300):
        net = getattr(ppd.networks, f"ieee{buses}_hybrid")()
        unset = dict.fromkeys(("profiles", "settlement", "duration_h", "extra"))
        study = read_study(net, settings, sampling, Workers(), **unset)
        schedule, check = study.conventional, study.check
        seconds, result = timed(lambda: study.real_time(schedule, check), 3)  # noqa: B023
        model, rows = study.recourse(schedule, check).problem, np.arange(30)
        conditions = model.under(check.inputs.take(rows).conditions(), schedule[0 * rows])
        cases = model.cases(conditions)
        cold = Ipopt(model.program)
        solutions = [Solutions.of(cold.solve(model.program.case(cases, row))) for row in rows]
        costs = [model.answer(solutions[row], conditions[[row]]).points.totals["cost"][0] for row in rows]
        print(
            f"{buses} buses: {1e3 * seconds / len(check):.3f} ms, {unit(buses) * len(check) / seconds:.0f} times "
            "runopp; "
            f"{data_of(result).settings['solved_by_ipopt']} of {len(check)} fell back, {len(result.failed)} failed; "
            f"total costs within {np.abs(result['cost'][rows] / costs - 1).max():.1e} of cold Ipopt's"
        )


if __name__ == "__main__":
    run(small, large, real_time)
