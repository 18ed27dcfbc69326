import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.gateway import chart, contenders, details
from benchmarks.gateway.comparison import Entrant, Figures, compare, ratios, table
from benchmarks.gateway.load import Target
from benchmarks.processes import Server
from natterjack_runtime.process import raise_file_limit

CONTENDERS = {
    "Natterjack": (contenders.natterjack, 1.0),
    "Natterjack, open key": (contenders.natterjack_open, 1.0),
    "TensorZero": (contenders.tensorzero, 1.0),
    "LiteLLM": (contenders.litellm, 0.2),
    "Portkey": (contenders.portkey, 1.0),
}


def print_table(rows: list[list[str]]) -> None:
    print()
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def print_shares(figures: Figures) -> None:
    for unit, run in (
        ("request", figures.whole),
        ("turn", figures.agent_turns.get("chat")),
        ("token", figures.staggered),
    ):
        if run:
            count = run.load.requests * (run.load.tokens if unit == "token" else 1)
            shares = ", ".join(f"{name} {seconds / count * 1e6:.0f}" for name, seconds in run.cpu.items())
            print(f"Natterjack's µs a {unit}, by process: {shares}")


def measure_all(folder: Path, provider: Server, titles: list[str], rounds: int) -> dict[str, Figures]:
    entrants: dict[str, Entrant] = {}
    with ExitStack() as servers:
        for title in titles:
            start, share = CONTENDERS[title]
            try:
                entrants[title] = Entrant(servers.enter_context(start(folder, provider)), share)
            except contenders.NotInstalled as reason:
                print(f"{title} is left out: {reason}")
        print(f"Measuring {'; '.join(entrants)} ...", flush=True)
        return compare(entrants, rounds)


def main() -> None:
    parser = argparse.ArgumentParser("just bench", description="Measures Natterjack beside other gateways.")
    parser.add_argument("--alone", action="store_true", help="leave the other gateways out")
    parser.add_argument("--brief", action="store_true", help="leave out Natterjack's further figures")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="also write the comparison as an SVG file")
    parser.add_argument("--rounds", type=int, choices=(1, 3, 5), default=3, help="how often each workload is run")
    options = parser.parse_args()
    raise_file_limit()
    with tempfile.TemporaryDirectory() as name, contenders.scripted_provider(folder := Path(name)) as provider:
        results = measure_all(folder, provider, list(CONTENDERS)[: 2 if options.alone else None], options.rounds)
        floor = compare({"provider": Entrant(Target(provider, {}), 0.4)}, 1)["provider"]
        print_table(table(results, floor))
        ours, *_ = results.values()
        print_shares(ours)
        for title, theirs in list(results.items())[1:]:
            print(f"{title} over Natterjack:", ", ".join(f"{k} {v:.2f}x" for k, v in ratios(ours, theirs).items()))
        if options.chart:
            options.chart.write_text(
                chart.draw({name: each for name, each in results.items() if "open key" not in name})
            )
        if not options.brief:
            rows = [row for detail in details.ALL for row in detail(folder / detail.__name__, provider)]
            print_table([["", "Natterjack"], *rows])


if __name__ == "__main__":
    main()
