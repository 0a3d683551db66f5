"""One node's page on several nodes, with a real Mosquitto."""

from tests.support import rtcm
from tests.support.broker import mosquitto, nodes
from tests.support.live import SWISS
from tests.support.web import ACCOUNTS, WEB, operator_at, served_rover, write_accounts


async def test_a_page_shows_and_disconnects_the_rovers_of_another_node(tmp_path):
    write_accounts(tmp_path)
    async with mosquitto(tmp_path) as broker:
        with_page = broker.node("a", WEB + ACCOUNTS + SWISS)
        different = broker.node("b", SWISS.replace("1993.0", "2000.0"), status_s=0.2, positions=True)
        async with (
            nodes(tmp_path, with_page, different) as (a, b),
            operator_at(a.service.web.address) as operator,
        ):
            await operator.log_in()
            await a.rover("PLAIN")
            rover = await served_rover(b, await b.base())
            state = await operator.state_when(
                lambda state: (
                    state["counts"]["fixed"]
                    and state["rovers"]["rows"][1]["shift_enu_m"]
                    and state["mountpoints"][-1]["rovers"]
                    and any("mountpoint FIXED differs" in alarm for alarm in state["alarms"])
                )
            )
            rows = state["rovers"]["rows"]
            assert [row["node"] for row in rows] == state["nodes"] == ["a", "b"]
            assert [dot[0] for dot in state["rovers"]["dots"]] == [rows[1]["id"]]
            assert [(one["name"], one["rovers"]) for one in state["mountpoints"]] == [
                ("PLAIN", 1),
                ("FIXED", 0),
                ("FIXED", 1),
            ]
            metrics = await (await operator.call("GET", "/metrics")).text()
            assert 'epochcaster_cluster_nodes{node="a"} 2.0' in metrics
            assert 'epochcaster_sessions_total{node="a"} 1.0' in metrics

            assert (await operator.call("POST", f"/operator/rovers/{rows[1]['id']}/disconnect")).status == 200
            assert rtcm.text(await rover.until_closed()).endswith("Disconnected by the operator")

            await broker.kill()
            await operator.state_when(lambda state: any("broker" in alarm for alarm in state["alarms"]))
            assert (await operator.call("GET", "/readyz")).status == 200
