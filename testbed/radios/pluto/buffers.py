"""Moves samples to and from a Pluto. Call these while `talking`."""

import errno
import time

import numpy as np

from testbed.dsp.arrays import Complexes
from testbed.radios.pluto import library
from testbed.radios.pluto.unit import CONVERTERS, PlutoUnit, Role

_USUAL_KERNEL_BUFFERS = 4  # Other programs count on it.
_FREEING_S = 1.0
_RADIOS_SHARES = 4  # It gets half of a timeout, or a quarter behind a second iiod.
_FULL_SCALE = 2**15
_PROBE_SAMPLES = 1024
# Registers of the FPGA's receive and transmit cores.
_STATUS_REGISTER, _OVERFLOW = 0x80000088, 4
_SOURCE_REGISTER, _SOURCE_MASK, _FROM_BUFFER = 0x80000418, 0xF, 2


def to_dac(samples: Complexes) -> Complexes:
    """Whole DAC steps, in a length that the DMA accepts. Too high a peak would wrap around."""
    parts = np.pad(samples, (0, -len(samples) % 4)).astype(np.complex64).view(np.float32)
    scale = (_FULL_SCALE - 1) / max(1.0, float(np.max(np.abs(parts))))
    steps: Complexes = np.rint(parts * scale).view(np.complex64)
    return steps


def load_cyclic(unit: PlutoUnit, samples: Complexes) -> None:
    unit.sdr.tx_destroy_buffer()
    unit.sdr.tx_cyclic_buffer = True
    unit.sdr.tx(to_dac(samples))


def push(unit: PlutoUnit, samples: Complexes, duration_s: float) -> None:
    """Queue samples to be sent once. Every call must bring the same number."""
    unit.allow_seconds(_RADIOS_SHARES * duration_s)
    unit.sdr.tx(to_dac(samples))


def start_receiving(unit: PlutoUnit, count: int, duration_s: float, kernel_buffers: int) -> None:
    """The radio fills that many buffers of `count` samples in turn, starting now."""
    set_kernel_buffers(unit, "rx", kernel_buffers)
    device, channels = unit.device(CONVERTERS["rx"]), unit.rx_channels
    duration_s *= channels  # Each takes its time on the link.
    # Over the network a buffer keeps the timeout that it was made with, and iiod gets half of it.
    unit.allow_seconds(2 * duration_s)
    unit.receive_buffer = library.receive_buffer(device, count + count % 2, channels)
    unit.allow_seconds(_RADIOS_SHARES * duration_s)


def next_buffer(unit: PlutoUnit) -> Complexes:
    """(time,) from one channel, and (time, channels) from two."""
    unit.receive_buffer.refill()
    # The converter's 12 bits go to the top, which also sets the sign.
    parts = np.frombuffer(unit.receive_buffer.read(), "<i2") << 4
    samples: Complexes = (parts * np.float32(1 / _FULL_SCALE)).view(np.complex64)
    if (channels := unit.rx_channels) == 1:
        return samples
    return samples[: len(samples) // channels * channels].reshape(-1, channels)


def stop_receiving(unit: PlutoUnit) -> None:
    unit.receive_buffer = None


def capture(unit: PlutoUnit, count: int, duration_s: float) -> Complexes:
    """Fresh samples without a gap. Queued buffers would be stale, so there is one, made anew.

    The overflow flag says nothing of it: the first sample after it finds no buffer, and sets that.
    """
    try:
        with unit.talking():  # It must see a failure before the buffer is freed.
            start_receiving(unit, count, duration_s, kernel_buffers=1)
            if not len(samples := next_buffer(unit)):
                raise OSError(errno.EIO, "it sent no samples")
            unit.allow_seconds(0)
        return samples
    finally:
        stop_receiving(unit)


def take_overflow(unit: PlutoUnit) -> bool:
    """Whether a sample has found no buffer since the last call."""
    device = unit.device(CONVERTERS["rx"])
    if is_flagged := bool(device.reg_read(_STATUS_REGISTER) & _OVERFLOW):
        device.reg_write(_STATUS_REGISTER, _OVERFLOW)
    return is_flagged


def set_kernel_buffers(unit: PlutoUnit, role: Role, count: int = _USUAL_KERNEL_BUFFERS) -> None:
    """Before libiio 0.23, iiod is busy for a while after a buffer was closed."""
    end_s = time.monotonic() + _FREEING_S
    while unit.kernel_buffers.get(role) != count:
        try:
            unit.device(CONVERTERS[role]).set_kernel_buffers_count(count)
            unit.kernel_buffers[role] = count
        except OSError as error:
            if error.errno != errno.EBUSY or time.monotonic() > end_s:
                raise
            time.sleep(_FREEING_S / 100)


def is_open(unit: PlutoUnit, role: Role) -> bool:
    """Whether any program has this buffer open. Asking does that program no harm.

    iiod refuses a cyclic buffer beside any other. Closing a transmit buffer would switch the tones
    back on, so there the FPGA is asked instead what feeds the DAC.
    """
    device = unit.device(CONVERTERS[role])
    if role == "tx":
        return bool(device.reg_read(_SOURCE_REGISTER) & _SOURCE_MASK == _FROM_BUFFER)
    try:
        library.receive_buffer(device, _PROBE_SAMPLES, 1, cyclic=True)
    except OSError as error:
        device.reg_read(_STATUS_REGISTER)  # This fails too, if it is the radio that has failed.
        return library.may_mean_busy(error)
    return False
