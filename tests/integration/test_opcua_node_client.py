"""A client that shares no code with the gateway: node-opcua, over an encrypted session."""

import asyncio
import json
import os
import shutil
from datetime import timedelta
from pathlib import Path

import pytest
from asyncua import ua
from cryptography.hazmat.primitives.serialization import Encoding

from microgrid_gateway.gateway.opcua.values import STATUS_CODES
from microgrid_gateway.gateway.security.certificate_store import CertificateStore

from .secure import PASSWORD, enrol, identity

FOLDER = Path(__file__).with_name("node_client")

pytestmark = [
    pytest.mark.skipif(not shutil.which("node"), reason="Node.js is not installed"),
    pytest.mark.skipif(
        not (FOLDER / "node_modules/node-opcua-client").is_dir(),
        reason="node-opcua-client is not installed: npm install --prefix tests/integration/node_client",
    ),
]


async def run_proof(rig, folder, **settings):
    site, own = rig.station.site, identity()
    CertificateStore(site.opcua.certs_dir).clients.trust(own.certificate)
    (folder / "node.pem").write_bytes(own.certificate.public_bytes(Encoding.PEM))
    (folder / "node.key").write_bytes(own.key_pem)
    settings |= {
        "url": rig.gateway.opcua_url,
        "applicationUri": own.application_uri,
        "certificate": folder / "node.pem",
        "key": folder / "node.key",
        "user": enrol(site, "operator"),
        "password": PASSWORD,
    }
    # node-opcua makes a certificate folder of its own in the user's settings.
    home = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "APPDATA"), str(folder))
    environment = os.environ | home | {"PROOF": json.dumps(settings, default=str)}
    node = await asyncio.create_subprocess_exec(
        "node", FOLDER / "proof.js", env=environment, stdout=asyncio.subprocess.PIPE
    )
    try:
        output, _ = await asyncio.wait_for(node.communicate(), 120)
    finally:
        if node.returncode is None:
            node.kill()
    assert node.returncode == 0, output.decode()
    return json.loads(output.splitlines()[-1])


async def test_node_opcua_browses_reads_subscribes_writes_calls_trends_and_acknowledges(rig, tmp_path):
    start = rig.clock.now()
    await rig.advance(90)
    rig.station.store.writer.fault = "the disk is full"  # a warning, under which control goes on
    await rig.advance(10)
    before = {ref: rig.station.live[ref] for ref in rig.station.live.table}

    period = {"from": start.isoformat(), "to": (start + timedelta(seconds=100)).isoformat()}
    seen = await run_proof(rig, tmp_path, **period)

    assert seen["security"] == "SignAndEncrypt"
    assert seen["continuations"] > 0
    values = seen["values"]
    for ref, sample in before.items():
        assert getattr(ua.StatusCodes, values[ref]["status"]) == STATUS_CODES[sample.quality], ref
        assert values[ref]["stamped"]
        if isinstance(sample.value, float | str | bool):
            assert values[ref]["value"] == sample.value, ref
    assert values["EMS/DPMC1.PlnWs.val"]["value"] == list(before["EMS/DPMC1.PlnWs.val"].value)
    assert values["ESS1/DSTO1.UseSocPct.mag.f.EURange"]["value"] == {"low": 0, "high": 100}

    assert seen["history"] == {"values": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10], "pages": 3}
    assert seen["alarm"] == {
        "message": "The store cannot be written: the disk is full",
        "acknowledged": False,
        "status": "Good",
        "by": "olga",
    }
    assert [alarm.comment for alarm in rig.station.alarms.retained] == ["Seen from Node"]
    assert seen["command"] == {"written": "Good", "called": "Good", "notified": [40, -25]}
    await rig.advance(20)  # past the ramp
    assert rig.battery_kw == pytest.approx(-25)
