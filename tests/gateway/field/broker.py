"""A real mosquitto on loopback, with its own command-line client as the device."""

import asyncio
import getpass
import shutil
import socket
import subprocess
import time
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

aiomqtt = pytest.importorskip("aiomqtt")

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
PATIENCE_S = 60


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.02)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def certify(folder, name, address="127.0.0.1"):
    """Writes NAME.pem, which is its own authority, and NAME.key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address(address))]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )


class Broker:
    """``port`` is open to all. ``tls_port`` wants the user ``gateway``, and ``mutual_port`` a certificate."""

    def __init__(self, folder, password):
        if not (MOSQUITTO and shutil.which("mosquitto_pub")):
            pytest.skip("mosquitto and its clients are not installed")
        self.folder, self.password, self.process = folder, password, None
        ports = set()
        while len(ports) < 3:
            ports.add(free_port())
        self.port, self.tls_port, self.mutual_port = ports
        certify(folder, "broker")
        certify(folder, "gateway")
        (folder / "password").write_text(f"{password}\n")
        subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "users", "gateway", password], check=True)
        tls = f"certfile {folder}/broker.pem\nkeyfile {folder}/broker.key\n"
        (folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nlog_type all\nset_tcp_nodelay true\n"
            f"listener {self.tls_port} 127.0.0.1\n{tls}password_file {folder}/users\n"
            f"listener {self.mutual_port} 127.0.0.1\n{tls}cafile {folder}/gateway.pem\n"
            "require_certificate true\nuse_identity_as_username true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
        )

    @property
    def log(self):
        return (self.folder / "mosquitto.log").read_text()

    def start(self):
        with (self.folder / "mosquitto.log").open("a") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", self.folder / "mosquitto.conf"], stderr=log)
        give_up_s = time.monotonic() + PATIENCE_S
        while self.process.poll() is None and time.monotonic() < give_up_s:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return
            time.sleep(0.02)
        raise AssertionError(self.log)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def publish(self, topic, payload, retain=False):
        """Returns once the broker has it."""
        data = payload if isinstance(payload, bytes) else str(payload).encode()
        options = ["-q", "1", "-t", topic, "-s" if data else "-n", *["-r"] * retain]
        subprocess.run(
            ["mosquitto_pub", *self._address, *options], input=data, check=True, timeout=PATIENCE_S
        )

    @asynccontextmanager
    async def watching(self):
        """Yields the list of all that is published, as ``topic payload``, starting with what is retained."""
        seen = []

        async def collect(client):
            async for message in client.messages:
                seen.append(f"{message.topic} {message.payload.decode()}{' (retained)' * message.retain}")

        async with aiomqtt.Client("127.0.0.1", self.port, timeout=PATIENCE_S) as client:
            await client.subscribe("#")
            task = asyncio.create_task(collect(client))
            try:
                yield seen
                await client.publish("end", "end")
                await until(lambda: "end end" in seen)
                seen.remove("end end")
            finally:
                task.cancel()

    @property
    def _address(self):
        return ["-h", "127.0.0.1", "-p", str(self.port)]
