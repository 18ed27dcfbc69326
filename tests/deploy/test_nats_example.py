"""The cluster part of deploy/helm/examples/nats.yaml, written out as NATS's chart writes it, on real servers."""

import json
import re
from contextlib import ExitStack

import httpx

from natterjack_cli.embedded_nats import nats_binary
from tests.deploy.manifests import example
from tests.harness.processes import Process, clean_environment, free_port

PASSWORD = "1e9" + "0" * 45  # NATS must not read it as a number


def test_its_servers_join_each_other_and_refuse_one_without_the_password(tmp_path):
    values, ports, monitor = example("nats"), [free_port() for _ in range(4)], free_port()
    variables = {}
    for name, value in sorted(values["container"]["env"].items()):
        text = re.sub(r"\$\((\w+)\)", lambda found: variables[found[1]], value) if isinstance(value, str) else PASSWORD
        variables[name] = re.sub(
            r"nats-(\d)\.nats-headless:6222", lambda found: f"127.0.0.1:{ports[int(found[1])]}", text
        )

    def server(index, cluster, **more):
        cluster = cluster | {"name": "nats", "listen": f"127.0.0.1:{ports[index]}"}
        config = {"server_name": f"n{index}", "listen": f"127.0.0.1:{free_port()}", "cluster": cluster, **more}
        (tmp_path / f"{index}.conf").write_text(re.sub(r'"<< (.*) >>"', r"\1", json.dumps(config, indent=2)))
        command = [nats_binary(), "--config", tmp_path / f"{index}.conf"]
        return servers.enter_context(Process(command, tmp_path / f"{index}.log", clean_environment(**variables)))

    def peers():
        routes = httpx.get(f"http://127.0.0.1:{monitor}/routez", trust_env=False, verify=False).json()["routes"]
        return {route["remote_name"] for route in routes}

    with ExitStack() as servers:
        cluster = values["config"]["cluster"]["merge"]
        first = server(0, cluster, http=f"127.0.0.1:{monitor}")
        first.wait_for(lambda: "Server is ready" in first.output)
        for index in range(1, values["config"]["cluster"]["replicas"]):
            server(index, cluster)
        first.wait_for(lambda: peers() == {"n1", "n2"})
        outsider = server(3, {"routes": [f"nats://127.0.0.1:{ports[0]}"]})
        outsider.wait_for(lambda: "Authorization Violation" in outsider.output)
        assert peers() == {"n1", "n2"}
