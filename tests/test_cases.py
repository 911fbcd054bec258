"""Each file under cases/ says its own verdict, and marks the lines at fault."""

import pytest
from support import CASES, check, faults, header, marks

FILES = sorted(path for folder in ("core", "infer") for path in (CASES / folder).glob("*.rg"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_check(path):
    text = path.read_text("utf-8")
    expected = header(text, "expect")
    timeout = 2 if expected == "unknown" else 60
    report = check(text, path, memory=header(text, "memory") or "sc", timeout=timeout, explores=True)
    assert report.verdict in (("failed", "unknown") if expected == "not-proved" else (expected,))
    assert marks(text) <= faults(report)
