import asyncio
import email
import email.policy
import logging
import re
import ssl
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
import yaml
from aiohttp import web
from aiohttp.test_utils import TestServer as Server
from aiosmtpd.smtp import SMTP, AuthResult
from prometheus_client.parser import text_string_to_metric_families

from ntrip.caster import caster
from ntrip.caster.alarms import Change
from ntrip.caster.alerts import delivery
from ntrip.caster.alerts.grouping import Grouping, Notice
from ntrip.caster.config import load_config
from ntrip.journal.reader import Selection, read_journal
from tests.support import rtcm
from tests.support.broker import acquainted, mosquitto
from tests.support.certificates import self_signed
from tests.support.live import SWISS, running, until, write_config
from tests.support.web import WEB, operator_at
from transform.errors import SettingsError

MARKUP = "<!channel> <b>x</b> ``` =?utf-8?q?=0D=0ABcc:_a@b.example?=\r\nBcc: c@d.example\u2028\n.\nü\ud800"
QUICK = "group_s = 0\ncalm_s = 0\n"


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(caster, "UPDATE_S", 0.02)
    monkeypatch.setattr(delivery, "RETRY_S", (0.02, 0.02))


class Hook:
    def __init__(self):
        self.status, self.tried, self.taken, self.answering = 200, [], [], asyncio.Event()
        self.answering.set()

    async def handle(self, request):
        self.tried.append(body := await request.json())
        self.authorization = request.headers.get("Authorization")
        await self.answering.wait()
        if self.status == 200:
            self.taken.append(body)
        return web.Response(status=self.status, headers={"Location": "/elsewhere"}, text=request.path)

    def told(self):
        return [(one["key"], one["state"]) for body in self.taken for one in body["alarms"]]

    def table(self, name="CHAT", rest=QUICK):
        return f'[alerts.{name}]\ntype = "webhook"\nurl = "{self.url}"\n{rest}'


@asynccontextmanager
async def webhook():
    hook, app = Hook(), web.Application()
    app.router.add_post("/hunter2", hook.handle)
    async with Server(app, host="127.0.0.1") as server:
        hook.url = server.make_url("/hunter2")
        yield hook
        hook.answering.set()


def alarms_of(live):
    found = {}
    live.caster.alarms.add(lambda: found, level=None)
    return found


def test_notices_are_grouped_and_a_flapping_alarm_is_told_once():
    grouping, told = Grouping(lambda _: False), {}
    for now_s in range(400):
        if now_s < 100 and now_s % 10 == 0:
            grouping.hear(Change("flaps", "F", began=now_s % 20 == 0), now_s, now_s)
        if now_s == 4:
            grouping.hear(Change("stays", "S", began=True), now_s, now_s)
        if notices := grouping.due(now_s, 10, 120):
            told[now_s] = notices
    assert told == {
        10: [Notice("flaps", "F", True, 0), Notice("stays", "S", True, 4)],
        220: [Notice("flaps", "F", False, 90, times=5)],
    }


@pytest.mark.parametrize(("ends_s", "states"), [(21, []), (60, [True, False])])
def test_another_nodes_alarm_is_taken_over_only_if_it_outlasts_that_node(ends_s, states):
    told, now_s = [], 0
    grouping = Grouping(lambda _: 1 <= now_s < 20)
    for now_s in range(300):
        if now_s in (0, ends_s):
            grouping.hear(Change("source/A", "A", began=not now_s), now_s, now_s)
        told += grouping.due(now_s, 10, 120)
    assert [one.began for one in told] == states


async def test_a_webhook_and_the_journal_hear_each_beginning_and_end(tmp_path):
    async with webhook() as hook:
        rest = QUICK + 'authorization = "Bearer abc"\n[journal]\npath = "j.sqlite"\n'
        async with running(tmp_path, SWISS + hook.table(rest=rest)) as live:
            found = alarms_of(live)
            found |= {"a": MARKUP, "b": "B"}
            await until(hook.told)
            del found["b"]
            await until(lambda: len(hook.taken) == 2)
    assert hook.told() == [("a", "began"), ("b", "began"), ("b", "ended")]
    assert hook.authorization == "Bearer abc"
    assert hook.taken[0]["alarms"][0]["text"] == MARKUP
    opening, *lines, closing = hook.taken[0]["text"].splitlines()
    assert (opening, len(lines), closing) == ("```", 3, "```")
    assert not set("<>`") & set("".join(lines))
    with read_journal(tmp_path / "j.sqlite", Selection()) as reader:
        assert [one.text for one in reader.events("alarm", "b")] == ["B", "Over: B"]


@pytest.mark.parametrize("status", [500, 302])
async def test_a_failing_receiver_loses_only_the_oldest_and_no_secret(tmp_path, monkeypatch, caplog, status):
    monkeypatch.setattr(delivery, "MOST_WAITING", 3)
    caplog.set_level(logging.INFO, "ntrip")
    async with webhook() as hook, running(tmp_path, SWISS + hook.table()) as live:
        hook.status, found = status, alarms_of(live)
        found["first"] = "1"
        await until(lambda: "alerts/CHAT" in live.caster.alarms.current)
        found |= dict.fromkeys("abcde", "text")
        await until(lambda: "e" in live.caster.alarms.current)
        assert await live.service.reload() is None
        hook.status = 200
        await until(lambda: len(hook.taken) == 2 and "alerts/CHAT" not in live.caster.alarms.current)
    assert [key for key, _ in hook.told()] == ["first", "c", "d", "e"]
    assert [body["lost"] for body in hook.taken] == [0, 2]
    assert len({body["id"] for body in hook.tried}) == 2
    assert f"Alerts do not reach CHAT: it answers with HTTP status {status}" in caplog.text
    assert "hunter2" not in caplog.text


async def test_a_receiver_that_hangs_holds_up_no_rover_and_no_other_receiver(tmp_path):
    async with webhook() as hung, webhook() as well:
        hung.answering.clear()
        async with running(tmp_path, SWISS + hung.table("HUNG") + well.table()) as live:
            alarms_of(live)["a"] = "A"
            await until(lambda: hung.tried and well.taken)
            rover, base = await live.rover("PLAIN"), await live.base()
            base.send(rtcm.epoch(1))
            await rover.until_count(1094)
            assert not hung.taken
            hung.answering.set()
        assert hung.told() == [("a", "began")]


async def test_what_waits_goes_out_when_the_caster_stops(tmp_path):
    async with webhook() as hook:
        async with running(tmp_path, SWISS + hook.table(rest="group_s = 3600")) as live:
            alarms_of(live)["a"] = "A"
            live.caster.alarms.update()
        assert hook.told() == [("a", "began")]


async def test_the_log_says_what_a_hanging_receiver_never_got(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("ntrip.caster.alerts.alerts._CLOSING_S", 0.1)
    async with webhook() as hook:
        hook.answering.clear()
        async with running(tmp_path, SWISS + hook.table()) as live:
            alarms_of(live).update(a="A", b="B")
            await until(lambda: hook.tried)
        assert caplog.text.count("alerts.CHAT: 2 notices were not delivered") == 1


@pytest.mark.filterwarnings("ignore:Session.login_data", "ignore:Requiring AUTH")
@pytest.mark.parametrize("security", ["starttls", "tls"])
async def test_a_mail_keeps_markup_and_line_breaks_as_text(tmp_path, caplog, security):
    certificate, _ = self_signed(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, certificate.with_suffix(".key"))
    envelopes, passwords = [], [b"old"]

    class Mailbox:
        async def handle_DATA(self, server, session, envelope):
            envelopes.append(envelope)
            return "250 OK"

    def connect():
        return SMTP(
            Mailbox(),
            hostname="localhost",
            tls_context=context if security == "starttls" else None,
            auth_require_tls=security == "starttls",
            authenticator=lambda *asked: AuthResult(success=asked[-1].password in passwords, handled=False),
        )

    loop = asyncio.get_running_loop()
    server = await loop.create_server(connect, "127.0.0.1", 0, ssl=context if security == "tls" else None)
    table = f"""[alerts.DUTY]\ntype = "mail"\nserver = "127.0.0.1:{server.sockets[0].getsockname()[1]}"
        security = "{security}"\nca_file = "{certificate}"\nuser = "caster"\npassword = "hunter2"
        sender = "caster@example.org"\nto = "duty@example.org"\n{QUICK}"""
    async with server, running(tmp_path, SWISS + table) as live:
        alarms_of(live).update(a=MARKUP, b="B")
        await until(lambda: "refuses the login" in caplog.text)
        passwords.append(b"hunter2")
        [envelope] = await until(lambda: envelopes)
    mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
    assert envelope.rcpt_tos == ["duty@example.org"]
    assert (mail["Bcc"], mail.get_content_type()) == (None, "text/plain")
    assert "Alarm: <!channel> <b>x</b>" in mail["Subject"]
    assert mail["Subject"].isprintable()
    assert mail["Subject"].endswith("(and 1 more)")
    assert len(mail.get_content().splitlines()) == 3
    assert "hunter2" not in caplog.text


async def test_nodes_tell_a_shared_alarm_once_and_their_own_each(tmp_path):
    async with mosquitto(tmp_path) as broker, webhook() as hook:
        first, second = (broker.node(name, SWISS + hook.table(rest=QUICK)) for name in "ab")
        async with running(tmp_path, first, "a.toml") as a, running(tmp_path, second, "b.toml") as b:
            await acquainted(a, b)
            alarms = {"source/ZIMM/x": "Silent", "disk": "Full"}
            alarms_of(a).update(alarms)
            await until(
                lambda: hook.taken and any(map(b.caster.alerts.is_anothers, a.caster.alerts.digests()))
            )
            alarms_of(b).update(alarms)
            await until(lambda: len(hook.taken) == 2)
            told = {body["node"]: [one["key"] for one in body["alarms"]] for body in hook.taken}
    assert told == {"a": ["source/ZIMM/x", "disk"], "b": ["disk"]}


MAIL = 'type = "mail"\nserver = "127.0.0.1:25"\nsender = "a@b.example"\n'


@pytest.mark.parametrize(
    ("table", "told"),
    [
        ('type = "webhook"\nurl = "127.0.0.1/hunter2"', "url: should be such as"),
        ('type = "webhook"\nurl = "http://127.0.0.1:hunter2/"', "url: should be such as"),
        ('type = "webhook"\nurl = "http://a:hunter2@127.0.0.1/"', "holds a login"),
        ('type = "webhook"\nurl = "http://127.0.0.1/"\nauthorization = "hunter2\\nA: b"', "one line"),
        (MAIL + 'to = "a@b.example\\nBcc: c@d.example"', "one address"),
        (MAIL + 'to = "a@b.example"\nuser = "a"\npassword = "hunter2"\nsecurity = "none"', "in the clear"),
        (MAIL + 'to = "a@b.example"\nca_file = "none.pem"', "not a readable PEM"),
    ],
)
def test_mistakes_are_named_without_the_secret(tmp_path, table, told):
    with pytest.raises(SettingsError, match=told) as raised:
        load_config(write_config(tmp_path, f"{SWISS}[alerts.A]\n{table}"))
    assert "hunter2" not in str(raised.value)


async def test_every_metric_and_label_in_the_prometheus_rules_exists(tmp_path):
    [group] = yaml.safe_load((Path(__file__).parents[3] / "config/prometheus-rules.yml").read_text())[
        "groups"
    ]
    async with mosquitto(tmp_path) as broker, running(tmp_path, SWISS, "far.toml") as far:
        rest = f"""[journal]\npath = "j.sqlite"\n[uploads.FAR]\nmountpoint = "PLAIN"\npassword = "secret"
            url = "ntrip://127.0.0.1:{far.port}/ZIMM"\n[mqtt]\nurl = "mqtt://127.0.0.1:{broker.port}"\n"""
        async with (
            running(tmp_path, WEB + SWISS + rest) as live,
            operator_at(live.service.web.address) as operator,
        ):
            (await live.base()).send(rtcm.epoch(1))
            await until(lambda: live.caster.sources.streams["ZIMM"].traffic.frames)
            text = await (await operator.call("GET", "/metrics")).text()
    labels = {
        one.name: set(one.labels) for all_ in text_string_to_metric_families(text) for one in all_.samples
    }
    labels["up"] = {"instance"}
    for rule in group["rules"]:
        names = re.findall(r"\b(?:epochcaster_\w+|up)\b", rule["expr"])
        shown = set(re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"]))
        assert names, rule
        assert all(shown <= labels[name] for name in names), rule
