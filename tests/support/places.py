"""Where the files are that tests read."""

from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
C_PROGRAMS = CHECKOUT / "tests/c"
SAMPLES = CHECKOUT / "tests/samples"
