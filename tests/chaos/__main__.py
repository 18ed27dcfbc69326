import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from tests.chaos import infrastructure, scenarios
from tests.chaos.mixed_spending import mixed_spending
from tests.chaos.rig import WITHOUT_SEQUENCE_CHECKS, Rig
from tests.chaos.soak import soak
from tests.chaos.till import Shop

SCENARIOS = ("budget", "spending", "rolling", "faults", "outage", *infrastructure.SCENARIOS, "sabotage", "soak")


def run(name, folder, options):
    if name == "soak":
        return soak(folder, options.requests)
    if name == "spending":
        with Shop(folder) as shop:
            return mixed_spending(shop, options.seed)
    if name in infrastructure.SCENARIOS:
        make_rig, scenario = infrastructure.SCENARIOS[name]
        with make_rig(folder) as rig:
            return scenario(rig, options.seed)
    with Rig(folder, WITHOUT_SEQUENCE_CHECKS if name == "sabotage" else None) as rig:
        if name == "budget":
            return scenarios.budget(rig)
        if name == "rolling":
            return scenarios.rolling_restart(rig, options.seed)
        if name == "faults":
            return scenarios.faults(rig, options.seed, options.streams)
        if name == "outage":
            return scenarios.outage(rig, options.seed)
        return scenarios.sabotage(rig, options.seed)


parser = argparse.ArgumentParser("just chaos")
parser.add_argument("scenario", nargs="*", help=f"any of {', '.join(SCENARIOS)}; default: all")
parser.add_argument("--seed", type=int, default=1, help="chooses the faults and the mix of requests")
parser.add_argument("--streams", type=int, default=2500, help="in `faults`")
parser.add_argument("--requests", type=int, default=200_000, help="in `soak`")
options = parser.parse_args()
if unknown := set(options.scenario) - set(SCENARIOS):
    parser.error(f"there is no scenario {unknown.pop()}")

logs = Path(tempfile.mkdtemp(prefix="natterjack-chaos-"))
failed = False
for name in options.scenario or SCENARIOS:
    report = run(name, logs / name, options)
    print(f"{name}: {'FAILED' if report.broken else 'held'}")
    print(*(f"  {key}: {value}" for key, value in report.figures.items()), sep="\n")
    print(*(f"  BROKEN: {promise}" for promise in report.broken), sep="\n", flush=True)
    failed |= bool(report.broken)
if failed:
    sys.exit(f"The logs are in {logs}")
shutil.rmtree(logs)
