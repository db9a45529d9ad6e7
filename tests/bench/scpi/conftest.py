import pytest


@pytest.fixture
def kept():
    """Give back what it is handed, and close that after the test."""
    things = []
    yield lambda thing: things.append(thing) or thing
    for thing in reversed(things):
        thing.close()
