import numpy as np
from pytest import approx

from microgrid_gateway.optimizer.economic.shaving import Bank, lowest_peaks_kw, needed_kwh


def test_room_under_the_level_counts_at_the_round_trip_and_the_charge_rating():
    # The last quarter needs 10 kWh. The one before it can charge 20 kW of its 100, and so gives 4.
    bank = Bank(stored_kwh=0, full_kwh=50, max_charge_kw=20, max_discharge_kw=50, round_trip=0.8)
    assert needed_kwh(bank, np.array([[8.0, -100, 40]]))[0] == approx([8, 6, 10])


def test_the_lowest_peak_is_the_one_that_a_stepwise_battery_just_holds():
    rng = np.random.default_rng(0)
    bank = Bank(stored_kwh=15, full_kwh=40, max_charge_kw=20, max_discharge_kw=45, round_trip=0.8)
    courses_kw = 100 + rng.normal(0, 8, (50, 100)).cumsum(axis=1)

    def holds(course_kw, level_kw):
        stored_kwh = bank.stored_kwh
        for above_kw in course_kw - level_kw:
            stored_kwh = min(stored_kwh - (above_kw if above_kw > 0 else 0.8 * max(above_kw, -20)) / 4, 40)
            if stored_kwh < 0 or above_kw > 45:
                return False
        return True

    for course_kw, peak_kw in zip(courses_kw, lowest_peaks_kw(bank, courses_kw, 0), strict=True):
        assert holds(course_kw, peak_kw + 0.5) and not holds(course_kw, peak_kw - 0.01)
