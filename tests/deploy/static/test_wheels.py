"""Every pinned library installs with no compiler. uv reads the package index's lists, and installs nothing."""

import os
import struct
import subprocess
import sys

import pytest

from natterjack_chat.engines import word_vectors
from tests.deploy.manifests import ROOT

# The oldest systems that docs/install.md names.
PLATFORMS = ["x86_64-manylinux_2_34", "aarch64-manylinux_2_34", "aarch64-apple-darwin"]
MACOS = "15.0"


def plan_install(folder, platform, python, *wanted):
    command = [ROOT / ".tools/bin/uv", "pip", "install", "--dry-run", "--no-deps", "--only-binary", ":all:"]
    command += ["--python", sys.executable, "--python-version", python, "--python-platform", platform]
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": MACOS}
    return subprocess.run([*command, "--target", folder, *wanted], env=env, capture_output=True, text=True)


@pytest.mark.parametrize("python", ["3.11", "3.13"])
@pytest.mark.parametrize("platform", PLATFORMS)
def test_every_pin_has_a_wheel(tmp_path, platform, python):
    lists = [f"--requirements={path}" for path in (ROOT / "requirements").glob("*.txt") if path.stem != "dev"]
    result = plan_install(tmp_path, platform, python, "--require-hashes", *lists)
    assert result.returncode == 0, result.stderr
    assert "+ wordllama==" in result.stderr


def test_a_release_with_no_wheel_would_fail_that(tmp_path):
    result = plan_install(tmp_path, "aarch64-manylinux_2_34", "3.11", "wordllama==0.4.0.post1")
    assert result.returncode != 0 and "wheels" in result.stderr


def test_the_portable_wordllama_gives_the_vectors_that_users_have_stored():
    [(vector, tokens)] = word_vectors._embed(["A natterjack toad, 両生類 <s> 🐸"], 64)
    from_release_0_4 = (0.036684986, 0.296570063, 0.087021649, -0.020725057)
    assert (struct.unpack("<4f", vector[:16]), tokens) == (pytest.approx(from_release_0_4), 22)
