import re
import shlex

import pytest
from support import ROOT, run

README = (ROOT / "README.md").read_text("utf-8")


@pytest.mark.parametrize(
    "session", re.findall(r"```console\n\$ rgverify (.*)\n([\s\S]*?)```", README), ids=lambda s: s[0]
)
def test_shows_what_the_command_prints(session):
    command, shown = session
    lines = shown.splitlines(keepends=True)
    pattern = "".join(
        "(?:.*\n)*" if line == "...\n" else ".*".join(map(re.escape, line.split("..."))) for line in lines
    )
    printed = run(*shlex.split(command), cwd=ROOT).stdout
    assert re.fullmatch(pattern, printed), printed


def test_ci_runs_its_test_command():
    (command,) = [line for line in README.splitlines() if line.endswith("pytest -n auto")]
    assert f"\n{command}\n" in (ROOT / ".ci" / "run").read_text()


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text("utf-8"))]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
