"""Collects `.rg` files as tests. pytest loads this in every project, so all else waits for the opt-in."""

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    help = "collect .rg files as tests, and prove them with rgverify"
    parser.getgroup("rgverify").addoption("--rgverify", action="store_true", help=help)
    parser.addini("rgverify", help, type="bool", default=False)


def pytest_configure(config: pytest.Config) -> None:
    if config.getoption("rgverify") or config.getini("rgverify"):
        from rgverify.gate.pytest_items import Collection

        config.addinivalue_line("markers", "rgverify: a proof of an .rg file, or the check of the claims record")
        config.pluginmanager.register(Collection(config), "rgverify-collection")
