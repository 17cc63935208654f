import os
import signal
from dataclasses import dataclass
from pathlib import Path

import pytest

from microgrid_gateway.gateway.cli.main import main
from microgrid_gateway.information_model.site_file import load_site

SITES = Path(__file__).parent / "sites"


@pytest.fixture(scope="session")
def reference_data():
    """The folder of measured sites, prices, meter exports and SCL files, which is not ours to ship."""
    folder = os.environ.get("MICROGRID_REFERENCE_DATA")
    if not folder:
        pytest.skip("MICROGRID_REFERENCE_DATA does not name a folder of reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def library():
    """The published battery and tariff: 250 kWh, 125 kW in, 250 kW out, 80 % each way."""
    return load_site(SITES / "library_tou.toml")


@dataclass
class Ran:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Ran(stopped.value.code, *capsys.readouterr())

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs everything that a test can need, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("MICROGRID_NO_SKIPS"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session", autouse=True)
def hang_ups_are_heard():
    """Under nohup the product would rightly ignore them. With a handler, tests outlive a terminal too."""
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: None)
