import pytest

from support.search_methods import METHODS


@pytest.fixture(params=METHODS)
def method(request, monkeypatch):
    """Make the search rely on one method, and fail the test if that method never ran.

    On a small case the tree finishes before the others get a turn, and a good first plan could hide a proof
    that cuts off too much.
    """
    calls = METHODS[request.param](monkeypatch)
    yield
    assert calls, f"the test passed without the method of {request.param!r}"
