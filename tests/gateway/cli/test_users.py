import asyncio
import io
import shutil

import pytest

from microgrid_gateway.gateway.demo import CAMPUS
from microgrid_gateway.gateway.security.accounts import Accounts, SignInError

GOOD = "correct horse battery"


@pytest.fixture
def users(cli, tmp_path, monkeypatch):
    site_file = shutil.copy(CAMPUS, tmp_path)

    def run(command, *arguments, piped=b""):
        piped = piped if isinstance(piped, bytes) else piped.encode()
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(piped)))
        return cli("users", command, site_file, *arguments)

    return run


def test_an_account_from_its_start_to_its_end(users, tmp_path):
    def role_with(password):
        return asyncio.run(Accounts(tmp_path / "data").sign_in("olga", password, "test")).role

    assert "There are no users" in users("list").out
    assert users("add", "olga", "--role", "operator", piped=f"{GOOD}\r\n").status == 0
    assert GOOD not in (tmp_path / "data/users.json").read_text()
    assert users("role", "olga", "engineer").status == 0
    assert (users("list").out, role_with(GOOD)) == ("olga  engineer\n", "engineer")
    assert "already has 'olga'" in users("add", "Olga", "--role", "viewer", piped=GOOD).err

    assert users("password", "olga", piped=f"{GOOD} staple\n".encode("utf-16")).status == 0
    assert role_with(f"{GOOD} staple") == "engineer"
    with pytest.raises(SignInError):
        role_with(GOOD)

    assert users("remove", "olga").status == 0
    for command in (("remove", "olga"), ("password", "olga"), ("role", "olga", "feed")):
        assert "has no user 'olga'" in users(*command, piped=GOOD).err


@pytest.mark.parametrize(
    ("name", "piped", "cause"),
    [
        ("olga", "", "the password alone, on one line"),
        ("olga", f"{GOOD}\n{GOOD}\n", "the password alone, on one line"),
        ("olga", "eleven char", "12 to 128 characters"),
        ("olga", f"{GOOD} \r\n", "ends with a space"),
        ("olga", "OlgaOlgaOlga1", "too easy"),
        ("olga", "pässwort in Latin-1".encode("latin-1"), "must be UTF-8"),
        ("(gateway)", GOOD, "cannot be a name"),
        ("a:b", GOOD, "cannot be a name"),
    ],
)
def test_a_weak_password_or_a_misleading_name_adds_nobody(users, tmp_path, name, piped, cause):
    ran = users("add", name, "--role", "viewer", piped=piped)
    assert (ran.status, cause in ran.err) == (2, True)
    assert not (tmp_path / "data").exists()
