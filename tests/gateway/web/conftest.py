import shutil

import pytest

from .bench import hmi_at, idle_hmi_at


@pytest.fixture
async def hmi(tmp_path):
    """The campus, just after its first cycle at 10:00, with a visitor who has not signed in."""
    async with hmi_at(tmp_path) as hmi:
        yield hmi


@pytest.fixture
async def idle(tmp_path):
    """The campus's HMI with no plant behind it."""
    async with idle_hmi_at(tmp_path) as hmi:
        yield hmi


@pytest.fixture(scope="session")
def chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("no chromium on PATH")
