import shutil
import tempfile

import highspy
import numpy as np
import pulp
import pytest
from pytest import approx

from microgrid_gateway.errors import InputError
from microgrid_gateway.optimizer.formulation import solvers
from microgrid_gateway.optimizer.schedule import Outcome, SolveError
from microgrid_gateway.optimizer.tracking import Tracking
from tests.optimizer.formulation.stages import TIME_OF_USE, battery, correct, missed, plan, site_with

NEGATIVE_NOON = TIME_OF_USE[:11] + [-0.05] * 4 + TIME_OF_USE[15:]
needs_glpk = pytest.mark.skipif(not shutil.which("glpsol"), reason="no glpsol on PATH")
GLPK = pytest.param("glpk", marks=needs_glpk)


@pytest.mark.parametrize("solver", ["cbc", GLPK, "scip"])
def test_every_solver_gives_the_schedules_of_highs(solver):
    def schedules(name):
        site = site_with(battery(), solver=name)
        return plan(site, price=NEGATIVE_NOON), correct(site, [120] * 11, soc_pct=15)

    for theirs, ours in zip(schedules(solver), schedules("highs"), strict=True):
        assert theirs.outcome is Outcome.OPTIMAL
        assert theirs.battery_kw["ESS1"] == approx(ours.battery_kw["ESS1"], abs=1e-3)


@pytest.mark.parametrize("solver", ["cbc", GLPK])
def test_a_solver_leaves_no_files_behind(solver, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert plan(site_with(battery(), solver=solver), price=TIME_OF_USE).outcome is Outcome.OPTIMAL
    assert not list(tmp_path.iterdir())


def test_a_solver_that_denies_a_goal_it_has_just_reached_is_given_more_slack(monkeypatch):
    real_run, denied = solvers.ThroughPulp._run, []

    def run_but_deny_tight_ceilings(solver, program, *rest):
        if solver._held and program.row_upper[-1] <= max(denied, default=program.row_upper[-1]):
            denied.append(program.row_upper[-1])
            return None, 0
        return real_run(solver, program, *rest)

    monkeypatch.setattr(solvers.ThroughPulp, "_run", run_but_deny_tight_ceilings)
    schedule = plan(site_with(battery(), solver="cbc"), price=TIME_OF_USE)
    assert denied
    assert schedule.battery_kw["ESS1"][-1] == approx(-62.5 / 0.8)


def test_a_solvers_rounding_is_no_missed_limit_on_a_large_site():
    # The contract has more digits than CBC reports.
    site = site_with(battery(capacity_kwh=750_000), contracted_kw=123_450.005, solver="cbc")
    schedule = plan(site, load_kw=[100_000] * 23 + [123_460])
    assert (schedule.utility_kw[-1], missed(schedule)) == (approx(123_450.005), [])


@needs_glpk
def test_a_breach_that_nothing_can_ease_survives_a_solvers_text_file():
    # Twelve digits of each bus's power do not add up to twelve digits of the small surplus that is left.
    tables = {
        "loads": [{"name": "Building"}, {"name": "Annex", "bus": "far"}],
        "lines": [{"between": ["main", "far"]}],
    }
    odd_kw = 1 / np.arange(3, 27)
    site = site_with(export_limit_kw=0, tables=tables, solver="glpk")
    schedule = plan(site, load_kw=200_000 + odd_kw, Annex_kw=300_000 + odd_kw, pv_kw=500_010)
    assert schedule.utility_kw == approx(2 * odd_kw - 10, abs=1e-3)


def test_a_missing_solver_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(pulp.GLPK_CMD, "available", lambda _: False)
    monkeypatch.setattr(solvers, "_interface", solvers._interface.__wrapped__)
    with pytest.raises(InputError, match=r"glpk is not installed.*apt install glpk-utils"):
        Tracking(site_with(solver="glpk"))


def test_a_solver_that_breaks_down_is_a_solve_error(monkeypatch):
    def crash(*_):
        raise pulp.PulpSolverError("no licence")

    monkeypatch.setattr(pulp.COIN_CMD, "actualSolve", crash)
    with pytest.raises(SolveError, match="cbc failed: no licence"):
        plan(site_with(battery(), solver="cbc"))


def test_a_failed_solve_leaves_the_kept_model_clean(monkeypatch):
    site = site_with(battery())
    strategy = Tracking(site)
    first = plan(site, strategy=strategy, price=TIME_OF_USE)

    real_run = highspy.Highs.run

    def run_without_pivots(highs):
        highs.setOptionValue("simplex_iteration_limit", 0)
        real_run(highs)
        highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)

    with monkeypatch.context() as patch:
        patch.setattr(highspy.Highs, "run", run_without_pivots)
        with pytest.raises(SolveError, match="Iteration limit"):
            plan(site, strategy=strategy, price=NEGATIVE_NOON, load_kw=3000)

    third = plan(site, strategy=strategy, price=TIME_OF_USE)
    assert third.battery_kw["ESS1"].tolist() == first.battery_kw["ESS1"].tolist()
    assert (third.outcome, third.notes) == (Outcome.OPTIMAL, first.notes)
