import pytest
from fuzzing import CASE, SERIES, fuzz_matpower, fuzz_series

import ppdispatch as ppd


@pytest.mark.filterwarnings("ignore::ppdispatch.DispatchWarning")
def test_the_files_read_before_they_are_damaged(read, tmp_path):
    (tmp_path / "case.m").write_text(CASE)
    assert ppd.read_matpower(tmp_path / "case.m").load.p_mw.tolist() == [0.5, 0.1]
    zones = {"Hour Ending": "America/Chicago", "SETTLEMENT": "Europe/London", "time,": "UTC", "Datum": None}
    for text in SERIES:
        tz = next((zone for word, zone in zones.items() if word in text), "Europe/Berlin")
        assert len(read(text, stamps="infer", tz=tz)) > 2


@pytest.mark.parametrize(("fuzz", "count"), [(fuzz_matpower, 50), (fuzz_series, 250)])
def test_a_damaged_file_is_read_or_refused(tmp_path, fuzz, count):
    assert {fuzz(tmp_path, seed) for seed in range(count)} == {True, False}
