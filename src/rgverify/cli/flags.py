"""Flags that several subcommands share."""

import click

from rgverify.checking.options import MEMORY_MODELS

memory = click.option(
    "--memory", type=click.Choice(MEMORY_MODELS), default="sc", show_default=True, help="The memory model."
)
