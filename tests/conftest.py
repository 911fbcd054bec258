import pytest


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    """No test reads or writes the user's own cache."""
    monkeypatch.setenv("RGVERIFY_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
