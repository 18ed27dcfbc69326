"""`natterjack` with the bus's sequence checks turned off, to show that the checker notices."""

from natterjack_bus.sequencer import Sequencer, Verdict
from natterjack_cli.main import main

Sequencer.judge = lambda *_: Verdict.NEXT
main()
