import asyncio
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.access import Role, User
from microgrid_gateway.gateway.security.accounts import Accounts, SignInError, TooManyFailuresError
from microgrid_gateway.gateway.security.passwords import PasswordHash
from microgrid_gateway.gateway.security.sign_in_log import SignInLog
from tests.integration.secure import PASSWORD

HERE, THERE = "OPC UA 192.0.2.1", "OPC UA 192.0.2.2"


class Time:
    s = 0

    def __call__(self):
        return self.s


@pytest.fixture
def time():
    return Time()


@pytest.fixture
def accounts(tmp_path, users_file, time):
    shutil.copy(users_file, tmp_path)
    return Accounts(tmp_path, time)


@pytest.fixture
def checks(monkeypatch):
    """The thread of each check of a password, which is made quick."""
    threads = []

    def matches(_hash, password):
        threads.append(threading.current_thread())
        return password == PASSWORD

    monkeypatch.setattr(PasswordHash, "matches", matches)
    return threads


async def outcomes(accounts, attempts):
    results = await asyncio.gather(*(accounts.sign_in(*each) for each in attempts), return_exceptions=True)
    return [type(each) for each in results]


async def test_the_file_is_private_versioned_and_salted(accounts):
    accounts.change("olga", role=Role.VIEWER)
    stored = json.loads(accounts.path.read_text())
    assert accounts.path.stat().st_mode & 0o777 == 0o600
    assert stored["format"] == 1
    # Four users with one password.
    assert len({each["password"]["hash"] for each in stored["users"].values()}) == 4
    decomposed = PASSWORD.replace("ä", "a\u0308")
    assert (await accounts.sign_in("olga", decomposed, HERE)).role is Role.VIEWER


async def test_an_unknown_name_costs_a_hash_too_and_none_runs_on_the_event_loop(accounts, checks):
    for attempt in (("admin", PASSWORD), ("olga", "wrong")):
        with pytest.raises(SignInError, match="wrong name or password"):
            await accounts.sign_in(*attempt, HERE)
    assert len(checks) == 2
    assert threading.current_thread() not in checks


async def test_guesses_sent_together_get_five_tries_and_then_one_in_30_s(accounts, checks, time):
    guesses = [("olga", "guess", THERE)] * 8
    assert await outcomes(accounts, guesses) == [SignInError] * 5 + [TooManyFailuresError] * 3
    time.s = 10
    with pytest.raises(TooManyFailuresError) as refused:
        await accounts.sign_in("olga", PASSWORD, THERE)
    assert (refused.value.wait_s, len(checks)) == (20, 5)
    time.s = 30
    assert await outcomes(accounts, guesses[:2]) == [SignInError, TooManyFailuresError]
    time.s = 60
    assert await accounts.sign_in("olga", PASSWORD, THERE)


async def test_a_stranger_elsewhere_locks_nobody_out(accounts, checks):
    await outcomes(accounts, [("olga", "guess", THERE)] * 50)
    assert await accounts.sign_in("olga", PASSWORD, HERE)


async def test_one_address_gets_twenty_tries_over_all_names(accounts, checks):
    tried = await outcomes(accounts, [(f"name{n}", "guess", THERE) for n in range(25)])
    assert tried == [SignInError] * 20 + [TooManyFailuresError] * 5


async def test_right_passwords_are_not_limited(accounts, checks):
    assert len(set(await outcomes(accounts, [("scada", PASSWORD, HERE)] * 40)) - {SignInError}) == 1
    assert len(checks) == 40


@pytest.mark.parametrize(
    "change",
    [
        lambda accounts: accounts.remove("olga"),
        lambda accounts: accounts.change("olga", role=Role.VIEWER),
        lambda accounts: accounts.change("olga", password=PASSWORD),
        lambda accounts: accounts.path.write_text("{"),
    ],
)
async def test_a_change_by_another_process_ends_a_sign_in(accounts, checks, change):
    olga, elsewhere = await accounts.sign_in("olga", PASSWORD, HERE), Accounts(accounts.path.parent)
    elsewhere.remove("vera")
    assert accounts.current(olga) is olga
    assert accounts.current(User("olga", Role.OPERATOR, HERE)) is None
    change(elsewhere)
    assert accounts.current(olga) is None


def test_changes_at_the_same_time_are_all_kept(accounts):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda name: Accounts(accounts.path.parent).remove(name), ["olga", "vera", "erin"]))
    assert accounts.roles() == {"scada": Role.FEED}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "damaged"),
        ("[]", "damaged"),
        ('{"format": 1, "users": {"olga": {"role": "admin"}}}', "damaged"),
        ('{"format": 2, "people": []}', "newer version"),
    ],
)
async def test_a_file_that_cannot_be_used_lets_nobody_in_and_is_not_overwritten(accounts, text, cause):
    accounts.path.write_text(text)
    with pytest.raises(SignInError, match=cause):
        await accounts.sign_in("olga", PASSWORD, HERE)
    with pytest.raises(InputError, match=cause):
        accounts.remove("olga")
    assert accounts.path.read_text() == text


def test_a_client_that_keeps_retrying_leaves_few_entries_and_a_count(time):
    entries = []
    log = SignInLog(lambda *entry: entries.append(entry), time)
    for time.s in range(601):
        log.record(User("olga", Role.VIEWER, THERE), "sign-in", "encrypted", "wrong name or password")
    assert [entry[3] for entry in entries] == [
        *["encrypted"] * 3,
        "encrypted (after 597 more from this address that are not listed)",
    ]


def test_refusals_under_many_names_are_thinned_but_hide_no_sign_in(time):
    entries = []
    log = SignInLog(lambda *entry: entries.append(entry), time)
    for n in range(100):
        log.record(User(f"name{n}", Role.VIEWER, THERE), "sign-in", "encrypted", "wrong name or password")
    assert len(entries) == 30
    assert log.record(User("olga", Role.OPERATOR, THERE), "sign-in", "encrypted")
