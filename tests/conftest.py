import os

import pytest
import scipy.linalg  # noqa: F401  (so that its BLAS is found too)
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="session")
def one_thread_for_each_worker():
    """The pools of parallel workers would fight over the cores. Tests of threading raise the limit again."""
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield
