import pytest

from iamkit_explorer._session import Session
from iamkit_explorer._sources import starts_of


@pytest.fixture
def opened():
    """Opens sessions, which end with the test."""
    sessions = []

    def open_session(source):
        sessions.append(Session(starts_of(source)))
        sessions[-1].settled()
        return sessions[-1]

    yield open_session
    for session in sessions:
        session.close()
