import pytest

from tests.numba.hosts import Script


@pytest.fixture
def run(tmp_path):
    return lambda *pieces, **environment: Script(tmp_path / "host.py", *pieces, **environment).output()


@pytest.fixture(params=["omp", "workqueue"])
def layer(request):
    if request.param == "omp":
        pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    return request.param
