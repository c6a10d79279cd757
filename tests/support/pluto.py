"""Runs jobs on a radio, and looks at it through libiio's own tool and not through the product."""

import subprocess
import time
from contextlib import contextmanager
from threading import Thread

from testbed.errors import TestbedError
from testbed.jobs.measuring import transmit_link
from testbed.jobs.monitor import Monitor
from testbed.profile.loading import build_profile, layer_of

MUTED = (-89.75, 1)
# A busy machine can still emulate this in real time.
SLOW = {"waveform.sample_rate_hz": 6e5, "waveform.symbol_rate_hz": 3e5, "receivers": "mmse-le"}


def on(uri, settings=None):
    return {"radio.kind": "pluto", "radio.uri": uri, "passes": 5} | (settings or {})


def profile_on(uri, settings=None):
    return build_profile(layer_of(on(uri, settings)))


def flags(uri, settings=None):
    return [f"--set={key}={value}" for key, value in on(uri, settings).items()]


def iio_attr(uri, channel, name):
    arguments = ["iio_attr", "-u", uri, "-o", "-c", "ad9361-phy", channel, name]
    return float(subprocess.check_output(arguments, text=True).split()[0])


def transmitter_state(uri):
    return iio_attr(uri, "voltage0", "hardwaregain"), iio_attr(uri, "altvoltage1", "powerdown")


def is_fed_from_a_buffer(uri):
    """By the FPGA's register that chooses the DAC's source."""
    arguments = ["iio_reg", "-u", uri, "cf-ad9361-dds-core-lpc", "0x80000418"]
    return int(subprocess.check_output(arguments, text=True), 16) & 0xF == 2


def wait_until(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert process is None or process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


def wait_until_transmitting(uri, process=None):
    """The gain also rises for a moment to calibrate, but that is over before the buffer opens."""
    wait_until(lambda: is_fed_from_a_buffer(uri), process)
    wait_until(lambda: transmitter_state(uri) == (-30, 0), process)


class Background(Thread):
    """Runs `job(monitor)` until the block ends, and keeps its result or its failure."""

    def __init__(self, job, **listeners):
        super().__init__(daemon=True)
        self.job, self.monitor, self.result, self.failure = job, Monitor(**listeners), None, None

    def run(self):
        try:
            self.result = self.job(self.monitor)
        except TestbedError as error:
            self.failure = error

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.monitor.stop.set()
        self.join()

    def wait_until(self, condition):
        wait_until(lambda: condition() or not self.is_alive())
        assert condition(), self.failure


@contextmanager
def sending(uri, settings=None, **options):
    """`tx`, from its first packets on."""
    profile, shares = profile_on(uri, settings), []
    with Background(
        lambda monitor: transmit_link(profile, None, monitor, **options), on_progress=shares.append
    ) as sender:
        sender.wait_until(lambda: shares)
        yield sender
