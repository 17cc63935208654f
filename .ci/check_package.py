"""Checks what is shipped, as far as that can be done without Docker, Grafana or systemd running.

It runs the image's own install, set-up, start and health-check commands directly, in a scratch folder outside
the checkout. Then it swaps in the wheel and runs the demo with its HMI.
"""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import urllib.request
from base64 import b64encode
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[1]
DOCKERFILE = (ROOT / "docker/Dockerfile").read_text().replace("\\\n", " ")
SERVICES = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
FREE_PORTS = ["--opcua-port", "0", "--http-port", "0"]


def run(*command, **options):
    print("+", shlex.join(map(str, command)), flush=True)
    subprocess.run(command, check=True, timeout=900, **options)


def instruction(pattern):
    return re.search(rf"^{pattern}(.*)$", DOCKERFILE, re.MULTILINE)[1]


@contextmanager
def started(*command):
    """Yields a function that reads the output up to a pattern. The process must then stop cleanly."""
    print("+", shlex.join(command), flush=True)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:

        def await_output(pattern):
            for line in islice(process.stdout, 200):
                print("   ", line.split("password:")[0].rstrip())
                if found := re.search(pattern, line):
                    return found[0]
            raise SystemExit(f"no output matched {pattern}")

        try:
            yield await_output
            process.send_signal(signal.SIGTERM)
            process.communicate(timeout=60)
            assert process.returncode == 0
        finally:
            process.kill()


def get(url, **headers):
    with urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=60) as response:
        return response.read()


def install_as_the_image_does(scratch):
    source = scratch / "src"
    source.mkdir()
    for name in re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    run(sys.executable, "-m", "venv", scratch / "venv")
    os.environ["PATH"] = f"{scratch / 'venv/bin'}{os.pathsep}{os.environ['PATH']}"
    run("python", *shlex.split(instruction("RUN python").replace("/src", str(source))), "--quiet")


def start_as_compose_does():
    """The only changes: loopback and free ports, in place of the containers' network."""
    entrypoint, site = json.loads(instruction("ENTRYPOINT")), (ROOT / "docker/site.toml").read_text()
    site = site.replace('[http]\nhost = "0.0.0.0"', "[http]\nsign_in_to_read = true").replace(
        "0.0.0.0", "127.0.0.1"
    )
    Path("site.toml").write_text(site)
    shutil.copy(ROOT / "docker/setup.sh", ".")
    for folder in re.findall(r"/site/(\w+)", instruction("RUN useradd")):
        Path(folder).mkdir()
    for _ in range(2):  # it runs at every start
        run(*SERVICES["setup"]["entrypoint"])

    simulate = [word.replace("0.0.0.0", "127.0.0.1") for word in SERVICES["plant"]["command"]]
    with started(*entrypoint, *simulate, "--port", "0") as plant:
        Path("site.toml").write_text(site.replace("opc.tcp://plant:4841", plant(r"opc.tcp://[\d.:]+")))
        with started(*entrypoint, *json.loads(instruction("CMD")), *FREE_PORTS) as gateway:
            url = gateway(r"http://[\d.:]+")
            gateway("flag 1")
            run(
                *json.loads(instruction("HEALTHCHECK.*CMD")),
                env=os.environ | {"HEALTH_URL": f"{url}/healthz"},
            )
            secret = b64encode(b"prometheus:" + Path("scrape/password").read_bytes().strip()).decode()
            assert b"microgrid_schedule_valid 1" in get(f"{url}/metrics", Authorization=f"Basic {secret}")


def run_the_demo_from_the_wheel(scratch):
    run("python", "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch / "dist", ROOT)
    [wheel] = (scratch / "dist").glob("*.whl")
    run("python", "-m", "pip", "install", "--quiet", "--no-deps", "--force-reinstall", wheel)
    with started("microgrid-gateway", "demo", *FREE_PORTS) as demo:
        url = demo(r"http://[\d.:]+")
        demo("flag 1")
        files = re.findall(r'(?:src|href)="/?([^"#]+)"', get(url).decode())
        assert any(name.endswith(".js") for name in files)
        for name in files:
            assert get(f"{url}/{name}"), name


def check_the_service_files(scratch):
    has_plugin = (
        shutil.which("docker") and not subprocess.run(["docker", "compose"], capture_output=True).returncode
    )
    compose = ["docker", "compose"] if has_plugin else ["docker-compose"]
    run(*compose, "--file", ROOT / "docker/compose.yaml", "config", "--quiet")
    for volume in (volume for service in SERVICES.values() for volume in service["volumes"]):
        assert not volume.startswith(".") or (ROOT / "docker" / volume.split(":")[0]).exists(), volume
    unit = scratch / "microgrid-gateway.service"
    unit.write_text(
        (ROOT / "systemd" / unit.name).read_text().replace("/opt/microgrid-gateway", f"{scratch}/venv")
    )
    run("systemd-analyze", "verify", "--recursive-errors=no", unit)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        (scratch / "site").mkdir()
        os.chdir(scratch / "site")
        install_as_the_image_does(scratch)
        check_the_service_files(scratch)
        start_as_compose_does()
        run_the_demo_from_the_wheel(scratch)
    print("The package, the image's commands and the service files are in order.")
