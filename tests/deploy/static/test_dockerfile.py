import importlib
import re
import subprocess
import sysconfig
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.utils import canonicalize_name

from natterjack_contracts.catalog import WORKER_KINDS
from tests.deploy.manifests import DOCKERFILE, ROOT, Release, compose, fresh_env, image


def test_hadolint_has_nothing_to_say():
    hadolint = Path(sysconfig.get_path("scripts")) / "hadolint"
    result = subprocess.run([hadolint, "--failure-threshold", "style", DOCKERFILE], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("target", ["slim", "full"])
def test_an_image_is_pinned_and_runs_as_the_charts_user(target):
    assert re.fullmatch(r"python:\d+\.\d+\.\d+-slim-\w+", image(target)["FROM"][0])
    user = Release().pods()["gateway"]["spec"]["securityContext"]["runAsUser"]
    assert image(target)["USER"] == [f"{user}:{user}"] != ["0:0"]


def test_the_full_image_has_the_tesseract_languages_that_ci_tests_with():
    listed = re.findall(r"^packages\+?=\((.*)\)", (ROOT / ".ci/run").read_text(), re.MULTILINE)
    in_ci = subprocess.check_output(["bash", "-c", f"echo {' '.join(listed)}"], text=True).split()
    in_image = re.findall(r"(tesseract[\w-]+)=", " ".join(image("full")["RUN"]))
    assert set(in_image) >= {package for package in in_ci if package.startswith("tesseract")} != set()


def test_the_build_context_has_all_that_is_copied_and_all_that_the_wheel_needs():
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    admitted = {rule[1:] for rule in rules if rule.startswith("!")}
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE.read_text(), re.MULTILINE)
    sources = [source for copy in copies for source in copy.split()]
    assert "*" in rules
    assert [source for source in sources if not (ROOT / source).exists()] == []
    assert {source.split("/")[0] for source in sources} == admitted
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {package.split("/")[0] for package in packages["packages"]} <= admitted


def test_each_worker_runs_in_an_image_that_has_its_libraries(tmp_path):
    services, release, providers = compose(fresh_env(tmp_path))["services"], Release(), packages_distributions()
    for kind in WORKER_KINDS:
        target = services[kind]["build"]["target"]
        assert release.container(kind)["image"].endswith(f"-{target}")
        lists = re.findall(r"-r (\S+)", image(f"{target}-libraries")["RUN"][-1])
        pinned = {name for path in lists for name in re.findall(r"^(\S+)==", (ROOT / path).read_text(), re.MULTILINE)}
        for module in getattr(importlib.import_module(f"natterjack_{kind}"), "REQUIRES", ()):
            assert pinned & set(map(canonicalize_name, providers[module])), f"{target} lacks {module} for {kind}"
