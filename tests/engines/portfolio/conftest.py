import pytest

from sojourn.engines.portfolio.single_policy import SinglePolicy


@pytest.fixture
def only_lattices(monkeypatch):
    """No policy may be valued alone."""
    monkeypatch.setattr(SinglePolicy, "value", None)
    return monkeypatch
