"""Installs the oldest version that pyproject.toml allows of each dependency, and starts the product on them.

Run it with the oldest Python that the project supports, as old releases have no wheels for newer ones.
"""

import os
import re
import sys
import tempfile
import tomllib
from pathlib import Path

from check_package import FREE_PORTS, ROOT, get, run, started

# The other extras only add a solver or a cluster.
EXTRAS = ("mms", "mqtt")
IMPORT_EVERYTHING = """
import importlib, pkgutil, microgrid_gateway
for module in pkgutil.walk_packages(microgrid_gateway.__path__, "microgrid_gateway."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
"""


def floors():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [each for extra in EXTRAS for each in project["optional-dependencies"][extra]]
    return [re.sub(r">=([^,;]+)[^;]*", r"==\1", each) for each in project["dependencies"] + extras]


def start():
    run("python", "-c", IMPORT_EVERYTHING)
    run("microgrid-gateway", "--help")
    run("microgrid-gateway", "init", "plant")
    run("microgrid-gateway", "certs", "list", "plant/site.toml")
    with started("microgrid-gateway", "demo", *FREE_PORTS) as demo:
        url = demo(r"http://[\d.:]+")
        demo("flag 1")
        assert get(url)
        assert b"microgrid_schedule_valid 1" in get(f"{url}/metrics")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        run(sys.executable, "-m", "venv", "venv")
        os.environ["PATH"] = f"{Path(folder, 'venv/bin')}{os.pathsep}{os.environ['PATH']}"
        os.environ.pop("PYTHONPATH", None)
        run("python", "-m", "pip", "install", "--quiet", "--no-compile", ROOT, *floors())
        start()
    print("The product starts on the oldest versions that it allows.")
