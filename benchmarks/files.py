"""Reading files: MATPOWER's cases against PYPOWER, Excel against CSV, and how long a refusal takes."""

import sys
import tempfile
import time
import zipfile
from pathlib import Path

from common import ppd, run, timed  # isort: skip

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from conftest import matpower_file  # noqa: E402
from fuzzing import fuzz_matpower, fuzz_series  # noqa: E402
from matpower_cases import voltage_error  # noqa: E402

MOST_BUSES = 3500


def matpower() -> None:
    """Every case of the matpower package is read, and the smaller ones are solved beside PYPOWER"""
    errors = {}
    files = sorted(matpower_file("case9").parent.glob("case*.m"))
    for file in files:
        seconds, net = timed(lambda file=file: ppd.read_matpower(file))
        if len(net.bus) <= MOST_BUSES:
            errors[file.stem] = voltage_error(file.stem)
        elif len(net.bus) > 20_000:
            print(f"{file.stem}: {len(net.bus)} buses read in {seconds:.1f} s", flush=True)
    worst = max(errors, key=errors.get)
    print(f"{len(files)} cases read; {len(errors)} compared; the worst is {worst}, {errors[worst]:.1e} pu")


def excel() -> None:
    """A synthetic year of minutes from .xlsx and from CSV"""
    times = pd.date_range("2023-01-01", periods=525_600, freq="min", name="time")
    for columns in (1, 3):
        values = np.random.default_rng(0).random((len(times), columns)) * 100
        table = pd.DataFrame(values.round(3), times).add_prefix("series ")
        with tempfile.TemporaryDirectory() as folder:
            csv = Path(folder, "year.csv")
            book = Path(folder, "year.xlsx")
            table.to_csv(csv)
            table.to_excel(book, engine="xlsxwriter")
            seconds = {}
            for file in (csv, book):
                seconds[file], frame = timed(lambda file=file: ppd.read_time_series(file), repeats=3)
                pd.testing.assert_frame_equal(frame, table, check_freq=False)
        ratio = seconds[book] / seconds[csv]
        print(f"{columns} column(s): CSV {seconds[csv]:.1f} s, .xlsx {seconds[book]:.1f} s, {ratio:.1f}x", flush=True)


def _write_bomb(path: Path, member: str) -> None:
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(member, "w", force_zip64=True) as file,
    ):
        for _ in range(250):
            file.write(bytes(10_000_000))


def refusals() -> None:
    """The time until a file that cannot be read is refused"""
    noise = np.random.default_rng(0).random(876_000) * 100
    with tempfile.TemporaryDirectory() as folder:
        jobs = {}
        for rows, separator in ((100, ","), (100, " "), (1, ";"), (87_600, ",")):
            path = Path(folder, f"{rows} rows of numbers, separated by {separator!r}")
            np.savetxt(path, noise.reshape(rows, -1), fmt="%.2f", delimiter=separator)
            jobs[path] = ppd.read_time_series
        for name, member, reader in (
            ("a net of 2.5 GB.xlsx", "xl/workbook.xml", ppd.read_net),
            ("a result of 2.5 GB.zip", "0.npy", ppd.load_result),
        ):
            _write_bomb(Path(folder, name), member)
            jobs[Path(folder, name)] = reader
        for path, reader in jobs.items():
            start = time.perf_counter()
            try:
                reader(path)
                print(f"{path.name}: NOT refused")
            except ppd.InputError:
                print(f"{path.name}: refused in {time.perf_counter() - start:.2f} s", flush=True)


def fuzz() -> None:
    """Damaged files give a result or an InputError. Any other exception ends the run"""
    with tempfile.TemporaryDirectory() as folder:
        for name, fuzzer, count in (("MATPOWER", fuzz_matpower, 5000), ("series", fuzz_series, 20_000)):
            runs = [timed(lambda seed=seed, fuzzer=fuzzer: fuzzer(Path(folder), seed)) for seed in range(count)]
            read = sum(was_read for _, was_read in runs)
            print(
                f"{name}: {read} of {count} read, the others refused; the slowest took {max(runs)[0]:.1f} s", flush=True
            )


if __name__ == "__main__":
    run(matpower, excel, refusals, fuzz)
