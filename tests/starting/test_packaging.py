"""The built wheel, installed by pip outside the checkout."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from natterjack_chat.providers.local import starter_weights
from tests.harness.provider import acme_config
from tests.harness.stack import Stack

ROOT = Path(__file__).parents[2]


def test_the_wheel_serves_a_provider_with_no_extra_and_a_gguf_file_with_the_local_one(tmp_path, provider):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    [wheel] = tmp_path.glob("*.whl")
    home = tmp_path / "environment"
    venv.create(home, with_pip=True, symlinks=True)
    subprocess.run([home / "bin/pip", "install", "-q", "--no-deps", "--no-index", wheel], check=True)
    pins = ROOT / "requirements/all.txt"

    def install_dependencies(extra):
        """Those that the wheel declares, at the pinned versions. uv takes them from its cache."""
        (tmp_path / "pins.txt").write_text("".join(line.rstrip(" \\\n") + "\n" for line in pins.open() if "==" in line))
        uv = [ROOT / ".tools/bin/uv", "pip", "install", "-q", "-p", home, "-c", tmp_path / "pins.txt"]
        subprocess.run([*uv, f"{wheel}{extra}"], check=True)

    def answer(config, model, workers):
        with Stack(tmp_path / model, config, workers, {"PATH": "/usr/bin:/bin"}, [home / "bin/natterjack"]) as stack:
            assert sysconfig.get_path("scripts") not in stack.child("nats").exe()
            for page in ("/", "/docs", "/openapi.json", "/console/static/libraries/katex/dist/katex.mjs"):
                assert stack.stranger.get(page).status_code == 200
            messages = [{"role": "user", "content": "Hi"}]
            return stack.openai().chat.completions.create(model=model, messages=messages, max_tokens=3)

    install_dependencies("")
    assert answer(acme_config(provider), "fast", None).choices[0].message.content == "Hello there!"
    install_dependencies("[local]")
    config = f'[providers.here]\nkind = "local"\n[models.own]\nroutes = ["here/{starter_weights()}"]'
    assert answer(config, "own", "chat").usage.completion_tokens > 0
