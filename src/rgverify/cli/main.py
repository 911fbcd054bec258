"""The `rgverify` command. Each subcommand imports what it needs when it runs, to keep start-up short."""

import io
import signal
import sys

import click

from rgverify._version import VERSION
from rgverify.cli.check import check
from rgverify.cli.examples import examples
from rgverify.cli.vcs import vcs

_INTERRUPTED = 130


def _print_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from rgverify.solver.process import z3_installation

        click.echo(f"rgverify {VERSION}, Z3 {z3_installation()[0]}")
        context.exit()


@click.group(commands=[check, vcs, examples], context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the versions of rgverify and Z3.",
)
def rgverify() -> None:
    """Prove locks correct with rely/guarantee reasoning, for any number of threads.

    Exit status: 0 proved, 1 failed, 2 bad input or usage, 3 unknown.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Unwinding is what kills the solver processes.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        status = rgverify.main(prog_name="rgverify", standalone_mode=False)
    except click.ClickException as problem:
        problem.show()
        status = 2
    except click.Abort:
        click.echo("interrupted", err=True)
        status = _INTERRUPTED
    sys.exit(status or 0)
