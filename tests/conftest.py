import pytest
from hypothesis import settings

from asv_benchmarks import data

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of measured signals, which are not part of the project."""
    if not data.is_given():
        pytest.skip("set FASTHR_DATA to the folder of measured signals")
    return data.folder()
