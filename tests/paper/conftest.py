import pytest

import uhecr_jax as uj


@pytest.fixture(scope="session")
def study():
    """One study for all the tests: functions that are called with its shapes compile once."""
    return uj.Study()
