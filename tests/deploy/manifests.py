"""The Dockerfile, compose.yaml and the chart, read as Docker and Helm would read them."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import helm_python
import yaml

ROOT = Path(__file__).parents[2]
DOCKERFILE = ROOT / "deploy/Dockerfile"
COMPOSE = ROOT / "compose.yaml"
CHART = ROOT / "deploy/helm/natterjack"
EXAMPLES = ROOT / "deploy/helm/examples"


def image(target):
    """Each instruction's arguments by its name, from the target and the stages under it."""
    stages = {}
    for line in re.findall(r"^[A-Z].*", DOCKERFILE.read_text().replace("\\\n", " "), re.MULTILINE):
        instruction, _, arguments = line.partition(" ")
        if instruction == "FROM":
            parent, name = arguments.split(" AS ")
            stage = stages[name] = dict(stages.get(parent, {"FROM": [parent]}))
        else:
            stage[instruction] = [*stage.get(instruction, []), arguments]
    return stages[target]


def image_environment(target):
    return dict(pair.split("=", 1) for line in image(target)["ENV"] for pair in shlex.split(line))


def write_env(path, *arguments):
    command = [sys.executable, "-I", "-S", ROOT / "deploy/write_env.py", path, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def read_env(path):
    return dict(line.split("=", 1) for line in path.read_text().splitlines() if re.match(r"\w+=", line))


def fresh_env(folder):
    write_env(folder / ".env").check_returncode()
    return read_env(folder / ".env")


def compose(variables):
    def substitute(match):
        name, operator, argument = match.groups()
        if operator == ":?":
            return variables[name]
        return variables.get(name) or argument if operator == ":-" else variables.get(name, argument)

    def interpolate(value):
        if isinstance(value, dict):
            return {key: interpolate(item) for key, item in value.items()}
        if isinstance(value, list):
            return [interpolate(item) for item in value]
        if isinstance(value, str):
            value = re.sub(r"\$\{(\w+)(:\?|:-|-)([^}]*)\}", substitute, value)
            assert "$" not in value, f"a variable with neither a default nor an error: {value}"
        return value

    return interpolate(yaml.safe_load(COMPOSE.read_text()))


def compose_variables(service, dot_env):
    """What its container gets. An entry with no value is passed on from .env."""
    assert service.get("env_file", [".env"]) == [".env"]
    named = {name: dot_env.get(name) if value is None else value for name, value in service["environment"].items()}
    return (dot_env if "env_file" in service else {}) | {n: value for n, value in named.items() if value is not None}


def mounts(service):
    """A Compose service's sources by their targets."""
    pairs = ((v["source"], v["target"]) if isinstance(v, dict) else v.split(":")[:2] for v in service["volumes"])
    return {target: source for source, target in pairs}


def example(name):
    return yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())


class Release:
    def __init__(self, values=None, name="natterjack", folder=CHART):
        with helm_python.Chart.load(folder) as chart:
            files = chart.render(values, name=name, namespace="natterjack")
        texts = (text for path, text in files.items() if path.endswith(".yaml"))
        self.objects = [document for text in texts for document in yaml.safe_load_all(text) if document]

    def all(self, kind):
        """By component."""
        found = (item for item in self.objects if item["kind"] == kind)
        return {item["metadata"]["labels"]["app.kubernetes.io/component"]: item for item in found}

    def pods(self):
        return {name: item["spec"]["template"] for name, item in (self.all("Job") | self.all("Deployment")).items()}

    def container(self, component):
        (container,) = self.pods()[component]["spec"]["containers"]
        return container

    def variables(self, component):
        return {item["name"]: item.get("value", item.get("valueFrom")) for item in self.container(component)["env"]}

    def environment(self, component, secrets):
        """What its container gets, given each Secret's keys by the Secret's name."""
        variables = {}
        for source in self.container(component).get("envFrom", []):
            variables |= secrets[source["secretRef"]["name"]]
        for name, value in self.variables(component).items():
            if isinstance(value, str):
                variables[name] = value
            elif not (source := value["secretKeyRef"]).get("optional") or source["key"] in secrets[source["name"]]:
                variables[name] = secrets[source["name"]][source["key"]]
        return variables
