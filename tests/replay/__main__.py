"""`./just replay DIR`: how faithfully recorded exchanges pass through Natterjack. See docs/replay.md."""

import argparse
import sys
import tempfile
from collections import Counter, defaultdict

from tests.replay.charges import TOLERANCE, compare_charges
from tests.replay.player import PROTOCOLS, Player, sort_out
from tests.replay.recordings import load

GOAL = 0.99


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="./just replay", description="Replay recorded provider exchanges.")
    parser.add_argument("folder", help="holds *.jsonl or *.jsonl.gz files")
    names = sorted({protocol.name for protocol in PROTOCOLS})
    parser.add_argument("--protocol", action="append", choices=names, help="only this protocol; may be repeated")
    parser.add_argument("--source", default="", help="only exchanges whose source or host holds this text")
    parser.add_argument("--show", action="store_true", help="print each miss's differences in full")
    parser.add_argument("--summary", action="store_true", help="print one example of each kind of miss")
    options = parser.parse_args(arguments)
    recordings = [one for one in load(options.folder) if options.source in one.name or options.source in one.host]
    cases, apart = sort_out(recordings)
    cases = [case for case in cases if case.protocol.name in (options.protocol or names)]
    if not cases:
        parser.error(f"{options.folder} holds no such recording of a protocol that Natterjack speaks")
    with tempfile.TemporaryDirectory() as folder, Player(cases, folder) as player:
        for case in cases:
            player.play(case)
        charges = compare_charges(cases, player.stack)
    misses = [case for case in cases if case.differences]
    if options.summary:
        print_kinds(misses)
    else:
        print_misses(misses, options.show)
    return print_rates(cases, {} if options.protocol else apart) | print_charges(charges)


def print_charges(charges):
    """Gives the exit status."""
    right = sum(charge.is_right for charge in charges)
    if charges:
        print(
            f"\nCharges within {TOLERANCE:.0%} of the provider's: {right} of {len(charges)}, {right / len(charges):.1%}"
        )
    for charge in charges:
        if not charge.is_right:
            print(f"    ${charge.charged:.6f} in place of ${charge.expected:.6f}: {charge.name}")
    return int(right < GOAL * len(charges))


def print_misses(misses, in_full):
    for case in misses:
        print(f"{case.protocol.name}: {case.recording.name} ({case.recording.host})")
        for difference in case.differences if in_full else case.differences[:3]:
            print(f"    {difference.describe(None if in_full else 200)}")
        if not in_full and len(case.differences) > 3:
            print(f"    and {len(case.differences) - 3} more, which --show prints")


def print_kinds(misses):
    kinds = defaultdict(list)
    for case in misses:
        for kind, difference in {one.kind: one for one in case.differences}.items():
            kinds[case.protocol.name, kind].append((case.recording, difference))
    for (protocol, kind), found in sorted(kinds.items(), key=lambda pair: (pair[0][0], -len(pair[1]))):
        recording, difference = found[0]
        print(f"{len(found):4} {protocol}: {kind}, as in {recording.name.rpartition('/')[2]}")
        print(f"       {difference.describe(160)}")


def print_rates(cases, apart):
    """Gives the exit status."""
    played = Counter(case.protocol.name for case in cases)
    matched = Counter(case.protocol.name for case in cases if not case.differences)
    print(f"\n{'protocol':14}{'matched':>8}{'of':>6}{'rate':>8}")
    for name, count in played.most_common():
        print(f"{name:14}{matched[name]:8}{count:6}{matched[name] / count:8.1%}")
    if mends := Counter(mend for case in cases if not case.differences for mend in case.mends):
        print("\nAmong those that matched:")
        for mend, count in mends.most_common():
            print(f"{count:6}  {mend}")
    if apart:
        print("\nNot played:")
        for reason, count in apart.most_common():
            print(f"{count:6}  {reason}")
    return int(any(matched[name] < GOAL * count for name, count in played.items()))


if __name__ == "__main__":
    sys.exit(main())
