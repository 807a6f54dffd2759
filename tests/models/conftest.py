import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """These matrices are small, and on a busy machine BLAS threads mostly wait for each other."""
    with threadpool_limits(1):
        yield
