"""What `users` and `certs` leave in the audit log."""

import asyncio
import io
import os
import pwd
import shutil
from datetime import UTC, datetime

import pytest

from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.security.certificate_store import CertificateStore
from microgrid_gateway.gateway.security.certificates import common_name, der, thumbprint
from microgrid_gateway.gateway.store.store import open_store
from microgrid_gateway.information_model.site_file import load_site
from tests.integration.secure import identity


@pytest.fixture
def site_file(tmp_path):
    return tmp_path / shutil.copy(CAMPUS, tmp_path)


@pytest.fixture
def command(cli, site_file, monkeypatch):
    def run(group, verb, *arguments):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"correct horse battery")))
        return cli(group, verb, site_file, *arguments)

    return lambda *words: asyncio.to_thread(run, *words)


async def test_changes_are_audited_before_the_first_start_and_while_the_store_is_in_use(
    command, site_file, tmp_path, monkeypatch
):
    monkeypatch.setenv("SUDO_USER", "erin")
    start = datetime.now(UTC).replace(microsecond=0)
    client, certificates = identity().certificate, CertificateStore(tmp_path / "certs")
    (tmp_path / "client.der").write_bytes(der(client))
    await command("users", "add", "olga", "--role", "viewer")
    await command("certs", "create")
    first = thumbprint(certificates.identity().certificate)
    async with open_store(load_site(site_file).storage) as store:
        await command("users", "role", "olga", "operator")
        await command("users", "password", "olga")
        await command("users", "remove", "olga")
        assert (await command("users", "remove", "olga")).status == 2
        await command("certs", "trust", tmp_path / "client.der")
        await command("certs", "revoke", thumbprint(client))
        await command("certs", "renew")
        entries = (await store.read.audit(100))[::-1]
        assert await store.writer.commit()
    which = f"{thumbprint(client)} ({common_name(client)})"
    assert [(each.target, each.old, each.new) for each in entries] == [
        ("user olga", None, "added as viewer"),
        ("certificate of the gateway", None, first),
        ("user olga", "viewer", "operator"),
        ("user olga", None, "new password"),
        ("user olga", "operator", "removed"),
        ("certificate of client", None, f"trusted {which}"),
        ("certificate of client", None, f"revoked {which}"),
        ("certificate of the gateway", first, thumbprint(certificates.identity().certificate)),
    ]
    account = f"{pwd.getpwuid(os.geteuid()).pw_name} (sudo by erin)"
    assert {(each.user, each.via, each.refusal) for each in entries} == {(account, "command line", None)}
    assert start <= entries[0].time <= datetime.now(UTC)


async def test_a_damaged_store_does_not_keep_a_user_from_being_removed(command, tmp_path):
    await command("users", "add", "olga", "--role", "viewer")
    (tmp_path / "data/gateway.sqlite3").write_bytes(junk := b"no database" * 100)
    ran = await command("users", "remove", "olga")
    assert (ran.status, "is not in the audit log" in ran.err) == (0, True)
    assert "There are no users" in (await command("users", "list")).out
    assert (tmp_path / "data/gateway.sqlite3").read_bytes() == junk
