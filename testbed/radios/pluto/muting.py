"""Makes a Pluto silent."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from threading import Thread

from testbed.errors import DeviceError
from testbed.radios.pluto.unit import (
    CONVERTERS,
    GAIN,
    LOOPBACK,
    POWERDOWN,
    STATE,
    Attribute,
    PlutoUnit,
)
from testbed.stopping import StopFlag, signals_deferred

MUTED_DB = -89.75
# A unit that is set up for two channels has a second transmitter, on the same oscillator.
_GAINS = GAIN["tx"], GAIN["tx"]._replace(channel="voltage1")
_TONES = [Attribute("scale", f"altvoltage{n}", True, CONVERTERS["tx"]) for n in range(8)]


def transmit_gains(unit: PlutoUnit) -> list[Attribute]:
    return list(filter(unit.has, _GAINS))


def tone_scales(unit: PlutoUnit) -> list[Attribute]:
    return list(filter(unit.has, _TONES))


def pause(unit: PlutoUnit) -> None:
    """Quiet, but ready to go on."""
    with unit.talking():
        unit.write(GAIN["tx"], MUTED_DB)
        unit.sdr.tx_destroy_buffer()


def silence(unit: PlutoUnit) -> None:
    """Mute every way in which the radio can transmit, or say that it may still be on."""
    with signals_deferred():
        if _try_silence(unit):
            return
        with suppress(DeviceError):  # The connection may be all that broke.
            unit.connect()
            if _try_silence(unit):
                return
    raise DeviceError(
        f"The radio may still be transmitting: unplug it, or run "
        f"`testbed doctor --uri {unit.uri} --silence`."
    )


def silence_anew(uri: str, serial: str | None = None) -> None:
    """Through a connection of its own."""
    with closing(PlutoUnit(uri, serial)) as unit:
        silence(unit)


def _try_silence(unit: PlutoUnit) -> bool:
    def wake() -> None:
        # A sleeping chip refuses every setting. On alert it takes them, and does not transmit.
        if unit.read(STATE) == "sleep":
            unit.write(STATE, "alert")

    def mute(gain: Attribute) -> None:
        if unit.has(gain):
            unit.write(gain, MUTED_DB)

    def end_tones() -> None:
        for scale in tone_scales(unit):
            unit.write(scale, 0)
            unit.write(scale.named("raw"), 0)

    steps: list[Callable[[], object]] = [
        wake,
        *(partial(mute, gain) for gain in _GAINS),
        lambda: unit.sdr.tx_destroy_buffer(),
        end_tones,
        lambda: unit.set(LOOPBACK, 0),
        lambda: unit.write(POWERDOWN["tx"], 1),
    ]
    unit.watch(())
    succeeded = True
    for step in steps:
        try:
            with unit.talking():
                step()
        except Exception:  # Whatever went wrong, the later steps may still work.
            succeeded = False
    return succeeded


@contextmanager
def muting_on(stop: StopFlag, sender: PlutoUnit) -> Iterator[None]:
    """A capture blocks, for seconds at a low rate, and a stop must not wait for it."""
    ended = StopFlag()

    def watch() -> None:
        while not ended.wait(0.01):
            if stop.is_set():
                with suppress(OSError):  # The muting that follows the capture reports a failure.
                    sender.write(GAIN["tx"], MUTED_DB)
                return

    watcher = Thread(target=watch, name="testbed-mute", daemon=True)
    try:
        with signals_deferred():
            watcher.start()
        yield
    finally:
        ended.set()
        if watcher.is_alive():
            watcher.join()
