"""The long-running commands, started and stopped as a user or a service manager would."""

import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
import urllib.request
from contextlib import closing, contextmanager
from itertools import islice

import pytest

from microgrid_gateway.gateway.demo import CAMPUS
from tests.conftest import SITES

pytestmark = pytest.mark.slow

FREE_PORTS = ("--opcua-port", "0", "--http-port", "0")


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", "microgrid_gateway", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, words):
    lines = []
    for line in islice(process.stdout, 500):
        lines.append(line)
        if words in line:
            return lines
    raise AssertionError("".join(lines))


def stops_cleanly(process, how):
    for _ in range(2):  # as a wrapper does that signals the process and then its group
        process.send_signal(how)
    rest = process.stdout.read()
    assert process.wait() == 0
    assert "Traceback" not in rest
    return rest


def test_the_demo_needs_no_files_and_stops_on_ctrl_c():
    with started("demo", "--speed", 6000, *FREE_PORTS) as demo:
        lines = read_until(demo, "00:10:00")
        assert "synthetic" in lines[0]
        assert any("opc.tcp://127.0.0.1:" in line for line in lines)
        assert sum("flag 1" in line for line in lines) == 3
        metrics = next(line for line in lines if "/metrics" in line).split()[-1]
        with urllib.request.urlopen(metrics) as response:
            assert b"microgrid_schedule_valid 1.0" in response.read()
        assert "the gateway is stopping" in stops_cleanly(demo, signal.SIGINT)


def test_run_controls_a_simulated_plant_in_another_process_and_stops_on_sigterm(tmp_path, cli):
    site_file, text = tmp_path / "site.toml", (SITES / "library_tou.toml").read_text()
    site_file.write_text(text)
    with started("simulate", site_file, "--port", 0) as plant:
        url = next(word for word in read_until(plant, "is at")[-1].split() if word.startswith("opc.tcp"))
        device = f'[[devices]]\nname = "plant"\nendpoint = "{url.rstrip(",")}"\npreset = "simulator"\n'
        site_file.write_text(f"{text}\n[control]\ncycle_s = 1\n{device}")
        assert cli("certs", "create", site_file).status == 0
        with started("run", site_file, "--log-json", *FREE_PORTS) as gateway:
            decision = json.loads(read_until(gateway, "flag 1")[-1])
            assert decision["valid"] is True
            second = subprocess.run(gateway.args, capture_output=True, text=True, timeout=120)
            assert (second.returncode, second.stderr.count("\n")) == (2, 1)
            assert "in use by another gateway" in second.stderr
            assert cli("backup", site_file, tmp_path / "copy.sqlite3").status == 0
            # The port that the command line replaces is no reason for a restart.
            edited = site_file.read_text().replace("0.0948", "0.2").replace("= 2000", "= 2100")
            site_file.write_text(f"{edited}[http]\nport = 1\n")
            assert "periods[on-peak].price_per_kwh = 0.2" in read_until(gateway, "new tariff")[-1]
            warning = json.loads(read_until(gateway, "A restart is needed")[-1])
            assert warning["message"].endswith("needed for: utility.contracted_kw")
            assert "the gateway is stopping" in stops_cleanly(gateway, signal.SIGTERM)
        stops_cleanly(plant, signal.SIGTERM)

    ran = cli("check", site_file, "--connect")
    assert ran.status == 2
    assert ran.err.endswith("is unreachable: connection refused\n")


@pytest.mark.slow
def test_simulate_serves_modbus_where_the_site_file_says_and_plays_its_faults(tmp_path, cli):
    site_file, script, text = tmp_path / "site.toml", tmp_path / "faults.toml", CAMPUS.read_text()
    site_file.write_text(text)
    with started("simulate", site_file, "--protocol", "modbus", "--port", 0) as plant:
        url = re.search(r'endpoint = "(modbus://.*?)"', read_until(plant, "add to the site file")[-1])[1]
    device = f'[[devices]]\nname = "plant"\nendpoint = "{url}"\npreset = "simulator"\n'
    site_file.write_text(f'{text}\n[control]\ncycle_s = 1\non_fault = "carry_on"\n{device}')
    script.write_text('[[faults]]\nkind = "bad"\ntarget = "Critical/MMXU1.TotW.mag.f"\n')
    assert cli("certs", "create", site_file).status == 0
    with started("simulate", site_file, "--faults", script) as plant:
        read_until(plant, f"is at {url},")
        with started("run", site_file, *FREE_PORTS) as gateway:
            said = "".join(read_until(gateway, "flag 1")) + stops_cleanly(gateway, signal.SIGTERM)
        assert "Critical/MMXU1.TotW.mag.f is marked bad by its device" in said
        plant.terminate()
        assert plant.wait() == 0


def test_the_demo_stands_by_when_its_terminal_is_gone(tmp_path):
    ours, its = os.openpty()
    command = [sys.executable, "-m", "microgrid_gateway", "demo", "--data-dir", tmp_path, *FREE_PORTS]
    with subprocess.Popen(command, stdout=its, stderr=its) as demo:
        try:
            os.close(its)
            with os.fdopen(ours) as terminal:
                assert any("flag 1" in line for line in islice(terminal, 100))
            demo.send_signal(signal.SIGHUP)
            assert demo.wait() == 0
        finally:
            demo.kill()
    with closing(sqlite3.connect(tmp_path / "gateway.sqlite3")) as store:
        last = store.execute("SELECT * FROM decisions ORDER BY time DESC, rowid DESC").fetchone()
    assert "the gateway is stopping" in str(last)


def test_a_hang_up_stays_ignored_under_nohup():
    code = """if True:
        import asyncio, signal
        from microgrid_gateway.gateway.cli.running import run_until_stopped

        async def main(stop):
            print(signal.getsignal(signal.SIGHUP) is signal.SIG_IGN)

        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        run_until_stopped(main)
    """
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "True\n"


@pytest.mark.parametrize(
    ("taken", "free"), [("--opcua-port", "--http-port"), ("--http-port", "--opcua-port")]
)
def test_a_port_in_use_is_one_clear_message(taken, free):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with started("demo", taken, port, free, 0) as demo:
            [message] = demo.stdout.readlines()
            assert demo.wait() == 2
    assert f"127.0.0.1:{port}: the port is in use. Choose another with {taken}" in message


def test_a_missing_file_is_one_clear_message(cli, tmp_path):
    for arguments in (
        ("run", tmp_path / "none.toml"),
        ("demo", "--series", tmp_path / "none.csv", *FREE_PORTS),
    ):
        ran = cli(*arguments)
        assert (ran.status, ran.err.count("\n")) == (2, 1)
        assert "none." in ran.err


def test_the_demo_keeps_out_of_a_real_sites_folder(cli, tmp_path):
    (tmp_path / "users.json").write_text("{}")
    ran = cli("demo", "--data-dir", tmp_path, *FREE_PORTS)
    assert (ran.status, [each.name for each in tmp_path.iterdir()]) == (2, ["users.json"])


def test_help_loads_no_heavy_library():
    code = "import sys, microgrid_gateway.gateway.cli.main as cli; cli.build_app(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "pandas", "pulp", "asyncua", "aiohttp", "pydantic", "sklearn", "lxml"} & set(loaded)
