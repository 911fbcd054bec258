"""`rgverify check`."""

import sys
from typing import Any

import click

from rgverify.checking.options import DEFAULT_TIMEOUT
from rgverify.cli import flags


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@flags.memory
@click.option(
    "--timeout",
    type=click.FloatRange(0, 1e6, min_open=True),
    default=DEFAULT_TIMEOUT,
    show_default=True,
    metavar="SECONDS",
    help="The time limit for one obligation.",
)
@click.option("--format", "format_", type=click.Choice(["text", "json"]), default="text", show_default=True)
@click.option("--strict", is_flag=True, help="Fail on warnings.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="The solver's random seed.")
@click.option("--cache/--no-cache", default=True, help="Reuse proofs from earlier runs.")
def check(paths: tuple[str, ...], format_: str, **options: Any) -> int:
    """Prove all that the files claim. A folder means the .rg files below it."""
    from rgverify import verify
    from rgverify.cli import terminal
    from rgverify.cli.files import report_or_errors, spec_files
    from rgverify.report import json_report, text
    from rgverify.results import EXIT_STATUS

    reports = []
    for path in spec_files(paths):
        with terminal.progress_bar(path) as progress:
            reports.append(report_or_errors(path, options["memory"], lambda p: verify(p, progress=progress, **options)))
        if format_ == "text":
            terminal.show(text.file_report(reports[-1]))
    if format_ == "text":
        terminal.show(text.totals(reports))
    else:
        sys.stdout.write(json_report.render(reports))
    return EXIT_STATUS[json_report.overall(reports)]
