"""Where the tests find cases."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "cases"
SMALL_CASES = sorted((ROOT / "tests" / "cases").glob("small*"))
