import pytest

from rbo_models import cases


@pytest.fixture(scope="session")
def column():
    return cases.load("rc-column").solve()


@pytest.fixture
def ax():
    figure = pytest.importorskip("matplotlib.figure", reason="needs the extra 'plot'")
    return figure.Figure().subplots()
