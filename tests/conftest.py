import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("DCALIB_DATA")
    if not folder:
        pytest.skip("needs the reference data: set DCALIB_DATA to its folder")
    return Path(folder)


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold a time stamp, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None
