"""Long horizons and large grids, beside PyPSA and the first release. Times are CPU seconds on one core.

The release is taken from this clone's history, and runs in a process of its own.
"""

import functools
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any

from common import ppd, run, timed, with_peak_gb  # isort: skip

import horizon_jobs as jobs
import numpy as np
from horizon_jobs import STEPS_PER_DAY, Job

RELEASE = "071a486"
DC_CASES = (("case1354_pegase", 24), ("case300_ieee", 168), ("case118_ieee", 720))
PEER_LIMIT_S = 60.0  # for PyPSA's solver on quadratic costs
WEEK = 7 * STEPS_PER_DAY
_HERE = Path(__file__).parent


cpu_timed = functools.partial(timed, clock=time.process_time)


def schedule(job: Job, repeats: int = 1, **options: Any) -> tuple[float, Any]:
    return cpu_timed(lambda: ppd.run_schedule(**job, **options), repeats)


@functools.cache
def _release() -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    archive = Path(folder.name) / "release.tar"
    subprocess.run(["git", "archive", RELEASE, "-o", archive, "ppdispatch", "networks"], cwd=_HERE.parent, check=True)
    with tarfile.open(archive) as files:
        files.extractall(folder.name, filter="data")
    return folder


def by_release(job: Job, warm_up: Job) -> tuple[float, float]:
    """Its time and total cost, after it has run another job."""
    script = (
        "import pickle, sys, time, warnings, ppdispatch\n"
        "warnings.simplefilter('ignore')\n"
        "warm_up, job = pickle.load(sys.stdin.buffer)\n"
        "ppdispatch.run_schedule(**warm_up)\n"
        "start = time.process_time()\n"
        "cost = ppdispatch.run_schedule(**job).total_cost\n"
        "print(time.process_time() - start, cost, ppdispatch.__file__)"
    )
    folder = _release().name
    environment = os.environ | {"PYTHONPATH": folder}
    given = pickle.dumps((warm_up, job))
    printed = subprocess.check_output([sys.executable, "-c", script], input=given, cwd=folder, env=environment)
    seconds, cost, path = printed.decode().split(maxsplit=2)
    assert Path(folder).name in path
    return float(seconds), float(cost)


def by_pypsa(job: Job, **solver_options: Any) -> tuple[float, float | None]:
    """Its time to build and solve, and its cost; None if it found no optimum."""
    from pypsa_case import to_pypsa

    peer = to_pypsa(job["net"], job["profiles"]["load", "p_mw"])
    options = {"solver_name": "highs", "solver_options": {"threads": 1} | solver_options}
    seconds, (_, ending) = cpu_timed(lambda: peer.optimize(**options, log_to_console=False, progress=False))
    return seconds, peer.objective if ending == "optimal" else None


def _beside_pypsa(case: str, steps: int, *, quadratic: bool) -> float:
    job = jobs.transmission(case, steps, quadratic=quadratic)
    ours = schedule(job, 3)[0]
    theirs, cost = by_pypsa(job, **({"time_limit": PEER_LIMIT_S} if quadratic else {}))
    job["net"].trafo["shift_degree"] = 0.0  # PyPSA's optimum ignores phase shifts
    result = schedule(job)[1]
    verdict = "PyPSA found no optimum" if cost is None else f"costs differ by {result.total_cost / cost - 1:+.0e}"
    print(
        f"{case}, {steps} steps: {ours:.2f} s against {theirs:.1f} s, {theirs / ours:.1f} times; {verdict}", flush=True
    )
    return ours


def _warm_up_dc(*, quadratic: bool) -> None:
    job = jobs.transmission("case118_ieee", 24, quadratic=quadratic)
    schedule(job)
    by_pypsa(jobs.transmission("case118_ieee", 2, quadratic=quadratic), time_limit=PEER_LIMIT_S)


def linear() -> None:
    """DC with all ratings, ramps and four lossy batteries, against PyPSA on HiGHS; and ten times the steps"""
    _warm_up_dc(quadratic=False)
    for case, steps in DC_CASES:
        seconds = _beside_pypsa(case, steps, quadratic=False)
        longer = schedule(jobs.transmission(case, 10 * steps))[0]
        print(f"  {10 * steps} steps: {longer:.1f} s, {longer / seconds:.1f} times as long")


def quadratic() -> None:
    """the same with quadratic costs, and a short horizon, which PyPSA's solver can finish"""
    _warm_up_dc(quadratic=True)
    for case, steps in (*DC_CASES, ("case118_ieee", 24)):
        _beside_pypsa(case, steps, quadratic=True)


def _large_grid() -> float:
    schedule(jobs.transmission("case118_ieee", 24))
    return schedule(jobs.transmission("case9241_pegase", 24))[0]


def large() -> None:
    """9,241 buses over 24 steps, on DC"""
    print("{:.1f} s, {:.2f} GB".format(*with_peak_gb(_large_grid)))


def _year() -> float:
    schedule(jobs.curtailment(STEPS_PER_DAY))
    return schedule(jobs.curtailment(366 * STEPS_PER_DAY, first=0))[0]


def unlinked() -> None:
    """SimBench with curtailment alone: a week against the same data as scenarios and against the release; a year"""
    job = jobs.curtailment(WEEK)
    scenarios = ppd.Scenarios({key: frame.reset_index(drop=True) for key, frame in job["profiles"].items()})

    def as_scenarios() -> Any:
        return ppd.run_probabilistic_opf(job["net"], scenarios=scenarios)

    schedule(job), as_scenarios()
    ours, result = schedule(job, 5)
    theirs, batch = cpu_timed(as_scenarios, 5)
    apart = np.abs(result["cost"].to_numpy() - batch["cost"].to_numpy()).max() / result["cost"].abs().max()
    print(
        f"a week: {ours:.2f} s against {theirs:.2f} s as scenarios, {ours / theirs:.1f} times; costs within {apart:.0e}"
    )
    released, cost = by_release(job, jobs.curtailment(24))
    apart = result.total_cost / cost - 1
    print(f"the release: {released:.1f} s, {released / ours:.0f} times; costs differ by {apart:+.0e}")
    print("a year: {:.1f} s, {:.2f} GB".format(*with_peak_gb(_year)))


def _battery_week() -> tuple[float, float]:
    day = jobs.batteries(STEPS_PER_DAY)
    schedule(day)
    return schedule(day, 3)[0], schedule(jobs.batteries(WEEK))[0]


def batteries() -> None:
    """SimBench with its 90 batteries against prices, on AC: a day against the release, and a week"""
    job = jobs.batteries(STEPS_PER_DAY)
    schedule(job)
    ours, result = schedule(job, 3)
    released, cost = by_release(job, jobs.batteries(24))
    print(
        f"a day: {ours:.2f} s against {released:.1f} s, {released / ours:.1f} times; "
        f"it costs {result.total_cost:.4f} against {cost:.4f}"
    )
    (day, week), peak = with_peak_gb(_battery_week)
    print(f"a week: {week:.1f} s, {week / day:.1f} times the day; {peak:.2f} GB")


def infeasible() -> None:
    """SimBench with nothing to control: a summer day of overvoltage, against a winter day without"""

    def diagnose() -> Any:
        try:
            ppd.run_schedule(**summer)
        except ppd.InfeasibleError as error:
            return error.violations
        raise AssertionError("The day has a solution.")

    summer = jobs.uncontrolled(STEPS_PER_DAY)
    winter = jobs.uncontrolled(STEPS_PER_DAY, first=STEPS_PER_DAY)
    schedule(winter), diagnose()
    feasible = schedule(winter, 9)[0]
    seconds, violations = cpu_timed(diagnose, 9)
    steps = violations.step.nunique()
    print(f"{seconds:.3f} s against {feasible:.3f} s, {seconds / feasible:.1f} times; {steps} steps fail")


def switching() -> None:
    """four batteries with switching costs and least powers over 168 hours, with and without a time limit"""
    schedule(jobs.switching(36), time_limit_s=60, gap=0.1)
    for limit in (10, 30, None):
        seconds, result = schedule(jobs.switching(168), time_limit_s=limit)
        print(f"time_limit_s={limit}: {seconds:.1f} s, cost {result.total_cost:.0f}, gap {result.gap:.1%}", flush=True)


if __name__ == "__main__":
    run(linear, quadratic, large, unlinked, batteries, infeasible, switching)
