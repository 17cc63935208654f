import pytest

from .rig import running


@pytest.fixture
async def rig(tmp_path):
    """The campus, under control, just after its first cycle at 10:00."""
    async with running(tmp_path) as rig:
        yield rig
