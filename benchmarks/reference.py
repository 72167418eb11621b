"""Random cases through every study, against the independent reference in tests/reference.

It prints a line for each disagreement and a count by study, and exits with 1 if there is any. To debug one:

    python benchmarks/reference.py --study schedule --first 17 --cases 1 --show

With contingencies, "costly" is solved at a cost of security, and "insecure" is infeasible only for them.
"""

# ruff: noqa: E402

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import argparse
import logging
import multiprocessing
import sys
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import count, cycle, islice
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))  # ahead of this file, which has the package's name

from reference.case import describe
from reference.sizes import as_if_large
from reference.studies import ALL_STUDIES, SECURITY_STUDIES, STUDIES, case_of, check, seeds_with

logging.getLogger("pandapower").setLevel(logging.ERROR)
warnings.simplefilter("ignore", FutureWarning)

OUTCOMES = ("solved", "costly", "infeasible", "insecure", "unbounded", "undecided", "disagreeing")
MESSAGE_WIDTH = 240


def run_case(task: tuple[str, int], show: bool, large: bool) -> tuple[str, str]:
    """The outcome, and for a disagreement its message."""
    if show:
        print(f"# {task[0]} {task[1]}\n{describe(case_of(*task))}", flush=True)
    try:
        with as_if_large() if large else nullcontext():
            return check(*task), ""
    except Exception as error:
        if show:
            traceback.print_exc()
        message = str(error) if isinstance(error, AssertionError) else f"the comparison crashed with {error!r}"
        return "disagreeing", " ".join(message.split())[:MESSAGE_WIDTH]


def run_all(tasks: list[tuple[str, int]], jobs: int, show: bool, large: bool) -> Iterator[tuple[str, str]]:
    run = partial(run_case, show=show, large=large)
    if jobs == 1:
        yield from map(run, tasks)
        return
    with ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(run, tasks)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=2000, help="in all, spread evenly over the studies")
    parser.add_argument("--first", type=int, default=0, metavar="SEED", help="each study's first seed")
    parser.add_argument("--study", nargs="+", action="extend", choices=ALL_STUDIES, help="by default all")
    parser.add_argument("--security", action="store_true", help="the studies with contingencies or branch outages")
    parser.add_argument("--having", choices=("commitment", "reserves"), help="skip the seeds without this feature")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--large", action="store_true", help="send every case down the paths for large problems")
    parser.add_argument("--show", action="store_true", help="print each case, and a disagreement's traceback")
    return parser.parse_args()


def main() -> int:
    options = parse_arguments()
    studies = options.study or list(SECURITY_STUDIES if options.security else STUDIES)
    if options.having == "commitment":
        studies = [study for study in studies if ALL_STUDIES[study].scope.takes_commitment]
    seeds = {
        study: seeds_with(study, options.having, options.first) if options.having else count(options.first)
        for study in studies
    }
    tasks = [(study, next(seeds[study])) for study in islice(cycle(studies), options.cases)]

    counts = Counter()
    outcomes = run_all(tasks, options.jobs, options.show, options.large)
    for (study, seed), (outcome, message) in zip(tasks, outcomes, strict=True):
        counts[study, outcome] += 1
        if message:
            print(f"{study} {seed}: {message}", flush=True)

    print(f"\n{'study':26}" + "".join(f"{outcome:>13}" for outcome in OUTCOMES))
    for study in studies:
        print(f"{study:26}" + "".join(f"{counts[study, outcome]:13}" for outcome in OUTCOMES))
    return 1 if any(counts[study, "disagreeing"] for study in studies) else 0


if __name__ == "__main__":
    sys.exit(main())
