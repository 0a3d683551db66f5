from ipaddress import ip_address
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st
from multidict import CIMultiDict

from ntrip.settings.web import WebSettings
from ntrip.web.operator.access import client_address, foreign

SETTINGS = WebSettings(hosts=["caster.example"], proxies=["127.0.0.1"])
NOISE = st.text("[]:/@.#?\\ ,%1a℀") | st.text()
STRANGERS = st.from_regex(r"(caster\.example|localhost|127\.0\.0\.1|[a-z]+)\.[a-z]+\.test", fullmatch=True)


def request(remote="127.0.0.1", **headers):
    return SimpleNamespace(
        remote=remote, headers=CIMultiDict({k.replace("_", "-"): v for k, v in headers.items()})
    )


@given(NOISE, NOISE)
def test_any_host_and_origin_get_a_verdict(host, origin):
    assert foreign(request(Host=host, Origin=origin, Sec_Fetch_Site="cross-site"), SETTINGS)


@given(STRANGERS, st.integers(1, 65535))
def test_a_strangers_name_is_refused_as_host_and_as_origin(name, port):
    assert foreign(request(Host=f"{name}:{port}"), SETTINGS)
    assert foreign(request(Host="caster.example", Origin=f"https://{name}:{port}"), SETTINGS)


@given(NOISE, st.ip_addresses(network="192.0.2.0/24") | st.ip_addresses(network="2001:db8::/32"))
def test_a_client_cannot_choose_its_address(claim, client):
    assert ip_address(client_address(request(X_Forwarded_For=f"{claim}, {client}"), SETTINGS)) == client
    assert ip_address(client_address(request(str(client), X_Forwarded_For=claim), SETTINGS)) == client
