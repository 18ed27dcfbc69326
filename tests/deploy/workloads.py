"""A container as a plain process. Only addresses, ports and paths are changed, by their values and not their names."""

import contextlib
import io
import json
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from natterjack_runtime.settings import load_settings
from tests.deploy.manifests import ROOT, compose_variables, image, image_environment, mounts
from tests.harness.processes import Process, clean_environment, free_port
from tests.harness.stack import Endpoint

SCRIPTS = Path(sysconfig.get_path("scripts"))


@dataclass
class Workload:
    name: str
    target: str
    arguments: list[str]
    variables: dict[str, str]
    files: dict[str, str]  # their text, by their path in the container
    probes: list[tuple[int, str]]
    serves: int | None = None  # the port that clients reach


def compose_workload(name, service, dot_env, more_settings):
    binds = {target: ROOT / source for target, source in mounts(service).items() if source.startswith(".")}
    probe = urlsplit(service["healthcheck"]["test"][-1]) if "test" in service["healthcheck"] else None
    return Workload(
        name,
        service["build"]["target"],
        service["command"],
        compose_variables(service, dot_env),
        {target: source.read_text() + more_settings for target, source in binds.items()},
        [(probe.port, probe.path)] if probe else [],
        next((int(port.rpartition(":")[2]) for port in service.get("ports", [])), None),
    )


def chart_workload(name, release, secrets):
    container, volumes = release.container(name), release.pods()[name]["spec"]["volumes"]
    maps = {item["metadata"]["name"]: item["data"] for item in release.all("ConfigMap").values()}
    contents = {volume["name"]: maps[volume["configMap"]["name"]] for volume in volumes if "configMap" in volume}
    ports = {port["name"]: port["containerPort"] for port in container.get("ports", [])}
    service = release.all("Service").get(name)
    return Workload(
        name,
        container["image"].rpartition("-")[2],
        container["args"],
        release.environment(name, secrets),
        {
            f"{mount['mountPath']}/{file}": text
            for mount in container["volumeMounts"]
            for file, text in contents.get(mount["name"], {}).items()
        },
        [(ports[p["httpGet"]["port"]], p["httpGet"]["path"]) for key, p in container.items() if key.endswith("Probe")],
        service and ports[service["spec"]["ports"][0]["targetPort"]],
    )


class Container(Process):
    """`hosts` has the loopback address that stands in for each host:port."""

    def __init__(self, workload, folder, hosts):
        self.workload = workload
        self.endpoint = Endpoint()
        self.ports = {8080: self.endpoint.port, 9464: free_port()}
        folder /= workload.name
        folder.mkdir()
        (folder / "read-only").touch()  # not even root can make a folder inside a file
        values = {"::": "127.0.0.1", "/data": str(folder / "read-only/data"), "/models": str(folder / "models")}
        values |= {str(inside): str(outside) for inside, outside in self.ports.items()}
        for path, text in workload.files.items():
            values[path] = str(folder / Path(path).name)
            Path(values[path]).write_text(text)
        variables = image_environment(workload.target) | workload.variables
        del variables["PATH"]
        variables = {name: values.get(value) or _redirect(value, hosts) for name, value in variables.items()}
        with contextlib.redirect_stderr(io.StringIO()) as warnings:
            self.settings = load_settings(environ=variables)
        assert not warnings.getvalue(), warnings.getvalue()
        (entrypoint,) = json.loads(image(workload.target)["ENTRYPOINT"][-1])
        command = [SCRIPTS / entrypoint, *workload.arguments]
        super().__init__(command, folder / "log", clean_environment(**variables), cwd=folder)

    def wait_healthy(self):
        for port, path in self.workload.probes:
            self.wait_for(lambda port=port, path=path: self._passes(port, path))

    def _passes(self, port, path):
        try:
            status = httpx.get(f"http://127.0.0.1:{self.ports[port]}{path}", trust_env=False, verify=False).status_code
        except httpx.TransportError:
            return False
        assert status in (200, 503), f"{self.workload.name} answers its probe {path} with {status}"
        return status == 200

    def run(self, command):
        """As Docker would run it in this container."""
        programs = {"python": sys.executable, "natterjack": SCRIPTS / "natterjack"}
        parts = [programs.get(part) or part.replace(":9464/", f":{self.ports[9464]}/") for part in command]
        return subprocess.run(parts, env=self.env, capture_output=True, text=True, timeout=120, **self.options)


def _redirect(value, hosts):
    address = urlsplit(value).netloc.rpartition("@")[2]
    if not address or address.startswith("127.0.0.1:"):
        return value
    return value.replace(address, hosts[address])
