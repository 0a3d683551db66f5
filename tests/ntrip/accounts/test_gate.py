import asyncio
import threading
from datetime import date

import pytest

from ntrip.accounts import Account, Accounts, Gate, LoginRefused, checker, hash_password, passwords
from ntrip.accounts.passwords import generate_password
from ntrip.accounts.throttle import Throttle, network_of

ANNA = Account("anna", hash_password("right"))
BEAT = Account("beat", hash_password("also right"))
OLD = Account("old", hash_password("right"), expires=date(2001, 1, 1))
GENERATED, FAST_HASH = generate_password()
CLARA = Account("clara", FAST_HASH)
CARRIER, ELSEWHERE = "192.0.2.1", "192.0.2.2"


@pytest.fixture
async def gate():
    gate = Gate(Accounts([CLARA, ANNA, BEAT, OLD]))
    yield gate
    gate.close()


@pytest.fixture
def hashed(monkeypatch):
    """The passwords that were hashed, in order."""
    seen, matches = [], passwords.matches

    def watched(password_hash, password):
        assert threading.current_thread() is not threading.main_thread()
        seen.append(password)
        return matches(password_hash, password)

    monkeypatch.setattr(passwords, "matches", watched)
    return seen


async def status(gate, name, password, address=CARRIER):
    try:
        account = await gate.login(name, password, address)
    except LoginRefused as refusal:
        return refusal.status
    assert account.name == name
    return 200


async def test_only_the_right_password_logs_in(gate):
    assert await status(gate, "anna", "right") == 200
    for name, password in [("anna", ""), ("anna", "also right"), ("Anna", "right"), ("\udcff", "\udcff\0")]:
        assert await status(gate, name, password) == 401


async def test_an_unknown_name_costs_and_says_the_same_as_a_known_one(gate, hashed):
    told = set()
    for name, password in [("anna", "wrong"), ("my password", "right")]:
        with pytest.raises(LoginRefused) as raised:
            await gate.login(name, password, CARRIER)
        told.add(str(raised.value))
    assert told == {"wrong user name or password"}
    assert hashed == ["wrong", "right"]


def at_once(login):
    """The result of a coroutine that must not wait for anything."""
    with pytest.raises(StopIteration) as done:
        login.send(None)
    return done.value.value


def test_a_generated_password_needs_no_thread_no_task_and_no_loop():
    assert at_once(Gate(Accounts([ANNA, CLARA])).login("clara", GENERATED, CARRIER)) == CLARA


async def test_among_slow_hashes_a_wrong_generated_password_takes_one_too_and_cannot_borrow_it(gate, hashed):
    logins = [("clara", "right"), ("nobody", GENERATED), ("anna", GENERATED), ("clara", GENERATED.upper())]
    assert [await status(gate, *login) for login in logins] == [401] * 4
    assert hashed == [password for _, password in logins]


@pytest.mark.parametrize("name", ["clara", "nobody"])
def test_with_generated_passwords_alone_every_refusal_is_at_once_and_guesses_are_limited(name):
    gate = Gate(Accounts([CLARA]))
    assert at_once(status(gate, "Clara", GENERATED)) == 401
    assert [at_once(status(gate, name, generate_password()[0])) for _ in range(11)] == [401] * 10 + [429]
    assert at_once(status(gate, name, GENERATED)) == 429


async def test_no_one_logs_in_without_accounts(gate):
    gate.accounts = Accounts.empty()
    assert await status(gate, "", "") == 401


async def test_expiry_is_told_only_to_who_knows_the_password(gate):
    assert [await status(gate, "old", word) for word in ("wrong", "right", "right")] == [401, 403, 403]


async def test_a_crowd_on_one_account_shares_one_hash(gate, hashed):
    crowd = [status(gate, "anna", "right", f"192.0.2.{n % 200}") for n in range(10_000)]
    assert set(await asyncio.gather(*crowd)) == {200}
    assert await status(gate, "anna", "right") == 200
    assert hashed == ["right"]


async def test_a_reload_forgets_only_changed_passwords(gate, hashed):
    await status(gate, "anna", "right")
    await status(gate, "beat", "also right")
    assert await status(gate, "anna", "new") == 401
    gate.accounts = Accounts([Account("anna", hash_password("new")), BEAT])
    assert await status(gate, "anna", "right") == 401
    assert await status(gate, "anna", "new") == 200
    assert await status(gate, "beat", "also right") == 200
    assert hashed.count("also right") == 1
    gate.accounts = Accounts([ANNA])
    assert await status(gate, "beat", "also right") == 401


async def test_a_user_who_is_removed_while_waiting_is_refused(gate):
    waiting = asyncio.create_task(status(gate, "anna", "right"))
    await asyncio.sleep(0)
    gate.accounts = Accounts([BEAT])
    assert await waiting == 401


async def test_a_rover_that_gives_up_costs_the_others_nothing(gate, hashed):
    first, second = (asyncio.create_task(status(gate, "anna", "right")) for _ in range(2))
    await asyncio.sleep(0)
    first.cancel()
    assert await second == 200
    assert hashed == ["right"]


@pytest.mark.parametrize("name", ["anna", "nobody"])
async def test_guesses_are_limited_even_when_sent_at_once(gate, hashed, name):
    answers = await asyncio.gather(*(status(gate, name, f"guess {n}") for n in range(500)))
    assert answers == [401] * 10 + [429] * 490
    assert len(hashed) == 10


async def test_a_guesser_learns_nothing_from_remembered_logins_and_locks_no_one_else_out(gate):
    await status(gate, "anna", "right")
    for n in range(10):
        await status(gate, "anna", f"guess {n}")
    assert await status(gate, "anna", "right") == 429
    assert await status(gate, "anna", "right", ELSEWHERE) == 200
    assert await status(gate, "beat", "also right") == 200


async def test_a_rover_with_an_old_password_does_not_lock_out_its_fleet(gate, hashed):
    assert {await status(gate, "anna", "last year's") for _ in range(200)} == {401}
    assert await status(gate, "anna", "right") == 200
    assert len(hashed) == 2


async def test_guessing_from_many_addresses_tightens_the_limit_but_the_user_gets_in(gate):
    await asyncio.gather(*(status(gate, "anna", "guess", f"198.51.100.{n}") for n in range(100)))
    assert [await status(gate, "anna", f"guess {n}") for n in range(4)] == [401, 401, 401, 429]
    assert await status(gate, "anna", "right", ELSEWHERE) == 200


async def test_a_flood_from_one_address_does_not_hold_up_another(gate, hashed):
    flood = [asyncio.create_task(status(gate, f"name {n}", "guess")) for n in range(2000)]
    await asyncio.sleep(0)
    assert await status(gate, "anna", "right", ELSEWHERE) == 200
    assert hashed.index("right") < 40
    gate.close()
    assert set(await asyncio.gather(*flood)) == {401, 503}


async def test_a_full_queue_refuses_at_once_and_lets_remembered_logins_pass(gate, monkeypatch):
    await status(gate, "anna", "right")
    monkeypatch.setattr(checker, "MAX_WAITING", 5)
    crowd = [status(gate, f"name {n}", "guess") for n in range(8)]
    assert await asyncio.gather(*crowd, status(gate, "anna", "right")) == [401] * 5 + [503] * 3 + [200]


def test_tries_are_forgiven_after_five_minutes():
    throttle = Throttle()
    assert all(throttle.admit(b"anna", bytes([n]), CARRIER, 0) for n in range(10))
    assert not throttle.admit(b"anna", b"more", CARRIER, 299)
    assert throttle.admit(b"anna", b"more", CARRIER, 301)


def test_an_ipv6_subscriber_counts_as_one_address():
    assert network_of("2001:db8::1") == network_of("2001:db8::ffff:2") != network_of("2001:db8:0:1::1")
    assert network_of("::ffff:192.0.2.1") == CARRIER
