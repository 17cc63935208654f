from datetime import date, datetime, timedelta

import numpy as np
import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.simulator.faults import load_faults
from microgrid_gateway.gateway.simulator.replay import Replay
from microgrid_gateway.gateway.simulator.synthetic import synthetic_series


def test_the_synthetic_profile_is_seeded_and_has_no_sun_at_night(library):
    first, again = (synthetic_series(library, date(2026, 6, 1), 7).columns for _ in range(2))
    assert all(np.array_equal(first[name], again[name]) for name in first)
    days = first["PV1_kw"].reshape(7, 288)
    assert not days[:, :72].any() and 100 < days[:, 150].min() <= days.max() <= 330


def test_another_date_replays_the_same_weekday_and_wall_clock_time(library):
    replay = Replay(library, synthetic_series(library, date(2026, 6, 1), 7))
    in_summer = datetime(2026, 6, 3, 14, 5, tzinfo=library.zone)
    assert replay.natural_kw(in_summer + timedelta(weeks=30)) == replay.natural_kw(in_summer)
    assert replay.natural_kw(in_summer + timedelta(days=1)) != replay.natural_kw(in_summer)


def test_a_fault_script_times_its_faults(library, tmp_path):
    script = tmp_path / "faults.toml"
    script.write_text('[[faults]]\nkind = "refuse"\ntarget = "ESS1"\nafter_s = 60\nfor_s = 30\n', "utf-16")
    [fault] = load_faults(script, library)
    assert [fault.is_active(s) for s in (59, 60, 89, 90)] == [False, True, True, False]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('kind = "refuse"', "needs a target"),
        ('kind = "nan"\ntarget = "ESS1"', "cannot target 'ESS1'. Choose from Utility/MMXU1"),
        ('kind = "outage"\nafter = 5', "after_s"),
        ('kind = "blackout"', "outage"),
    ],
)
def test_a_wrong_fault_script_says_what_to_write(library, tmp_path, keys, words):
    script = tmp_path / "faults.toml"
    script.write_text(f"[[faults]]\n{keys}\n")
    with pytest.raises(InputError, match=words):
        load_faults(script, library)
