import gc
import os
import shutil
import signal
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from testbed import DeviceError
from testbed.jobs.virtual_bench import virtual_bench
from testbed.profile.loading import layer_of
from testbed.radios.pluto import library
from testbed.radios.virtual.description import Build

# A background job or nohup ignores these, and the commands under test would inherit that.
for number, handler in (
    ("SIGINT", signal.default_int_handler),
    ("SIGHUP", signal.SIG_DFL),
    ("SIGQUIT", signal.SIG_DFL),
):
    if hasattr(signal, number):
        signal.signal(getattr(signal, number), handler)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the long simulations")


def pytest_collection_modifyitems(config, items):
    """Leaves out what is marked `long`, apart from `every` so many cases, counted from the last."""
    if config.getoption("--long"):
        return
    seen, left_out = Counter(), set()
    for item in reversed(items):
        if mark := item.get_closest_marker("long"):
            every = mark.kwargs.get("every")
            if not every or seen[item.function] % every:
                left_out.add(item)
            seen[item.function] += 1
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    """Or each full collection of garbage would go through all the modules again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def undrawn(monkeypatch):
    """Sweeps in this process save no figures, which take longer than a short sweep itself."""
    monkeypatch.setattr("testbed.sweeps.figures.save_figure", lambda *_: "")


@pytest.fixture(scope="session")
def field():
    folder = os.environ.get("TESTBED_FIELD_DATA")
    if not folder:
        pytest.skip("TESTBED_FIELD_DATA does not name a folder of field data")
    return Path(folder)


@pytest.fixture(autouse=True)
def qt_objects_die_in_order(request):
    """As in the app: never on a worker's thread, and before the Python that their signals call."""
    if "qtbot" not in request.fixturenames:
        yield
        return
    from PyQt5.QtCore import QCoreApplication, QEvent

    gc.collect()
    gc.disable()
    yield
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.enable()


@pytest.fixture
def window(qtbot):
    from testbed.views.source import Source
    from testbed_gui.window import MainWindow

    window = MainWindow(Source.named("default"))
    qtbot.addWidget(window)
    window.show()
    return window


@pytest.fixture
def libiio():
    try:
        library.versions()
        if not shutil.which("iio_attr"):
            raise DeviceError("iio_attr is missing; install libiio-utils")
    except DeviceError as error:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))


@pytest.fixture
def serve(libiio):
    with ExitStack() as stack:
        yield lambda settings=None, pair=False, **build: stack.enter_context(
            virtual_bench(layer_of(settings), pair=pair, build=Build(**build))
        )


@pytest.fixture
def server(serve):
    return serve()[0]


@pytest.fixture
def answer(monkeypatch):
    """Sets what the next file dialog returns."""

    def choose(name):
        monkeypatch.setattr("testbed_gui.dialogs.files.file_to_save", lambda *_: Path(name))
        monkeypatch.setattr("testbed_gui.dialogs.files.file_to_open", lambda *_: str(name))

    return choose
