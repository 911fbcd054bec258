"""Each file under cases/ says its own verdict, and marks the lines at fault."""

import pytest
from support import CASES, check, faults, header, marks

from rgverify import explore

FILES = sorted(CASES.glob("*/*.rg"))


def name(path):
    return f"{path.parent.name}/{path.stem}"


@pytest.mark.parametrize("path", FILES, ids=name)
def test_check(path):
    text = path.read_text("utf-8")
    expected = header(text, "expect")
    timeout = 2 if expected == "unknown" else 60
    report = check(text, path, memory=header(text, "memory") or "sc", timeout=timeout, explores=True)
    assert report.verdict in (("failed", "unknown") if expected == "not-proved" else (expected,))
    assert marks(text) <= faults(report)


@pytest.mark.parametrize("path", [path for path in FILES if header(path.read_text("utf-8"), "explore")], ids=name)
def test_explore(path):
    text = path.read_text("utf-8")
    report = explore(path, memory=header(text, "memory"), max_states=40_000)
    assert header(text, "explore") in ([violation.kind for violation in report.violations] or [report.verdict])
