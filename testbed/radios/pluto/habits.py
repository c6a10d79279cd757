"""Measures on a unit what the driver has to assume of all. It must be in digital loopback."""

import time
from contextlib import closing
from typing import Any

import numpy as np

from testbed.errors import DeviceError
from testbed.radios.pluto import buffers
from testbed.radios.pluto.muting import tone_scales, transmit_gains
from testbed.radios.pluto.streaming import KERNEL_BUFFERS, Stream
from testbed.radios.pluto.tuning import calibration_off
from testbed.radios.pluto.unit import BANDWIDTH, CALIBRATION, CONVERTERS, RATE, RATES, PlutoUnit
from testbed.stopping import StopFlag

_STEPS = 1024  # I counts up to this, and Q counts its turns.
_ADC_FULL_SCALE = 2048
_BLOCK_S = 0.03
_TIMED_SAMPLES = 2**19  # Long enough that the link's delay hardly counts.
_MOST_LISTED = 8


def observe(unit: PlutoUnit) -> dict[str, Any]:
    with unit.talking():
        rate_hz, facts = unit.number(RATE), unit.sdr.ctx.attrs
        return {
            "chip": facts.get("ad9361-phy,model"),
            "kernel": facts.get("local,kernel"),
            "iiod": "{}.{}".format(*unit.sdr.ctx.version),
            "transmitters": len(transmit_gains(unit)),
            "dds_tones": len(tone_scales(unit)),
            "has_fpga_decimator": unit.has(RATES["rx"]),
            **_second_context(unit, rate_hz),
            **_tuning(unit),
            **_single_buffer(unit, rate_hz),
            **_pause_in_a_stream(unit, rate_hz),
        }


def _second_context(unit: PlutoUnit, rate_hz: float) -> dict[str, Any]:
    """Whether another program can connect, and then sees that this one has buffers open."""
    try:
        other = PlutoUnit(unit.uri)
    except DeviceError:  # This one is connected, so it is busy, whatever the system calls that.
        return {"allows_a_second_context": False, "open_buffers_show": None}
    with closing(other):
        buffers.load_cyclic(unit, np.zeros(_STEPS, np.complex64))
        buffers.start_receiving(unit, _STEPS, _STEPS / rate_hz, kernel_buffers=1)
        shows = all(buffers.is_open(other, role) for role in CONVERTERS)
        buffers.stop_receiving(unit)
    return {"allows_a_second_context": True, "open_buffers_show": shows}


def _tuning(unit: PlutoUnit) -> dict[str, Any]:
    bandwidth = BANDWIDTH["rx"]
    with calibration_off(unit):
        before_hz, mode = unit.number(bandwidth), unit.read(CALIBRATION)
        unit.write(bandwidth, round(unit.limits(bandwidth)[1]))
        most_hz = unit.number(bandwidth)
        unit.write(bandwidth, before_hz)
    return {"calib_mode_while_tuning": mode, "most_bandwidth_hz": most_hz}


def _single_buffer(unit: PlutoUnit, rate_hz: float) -> dict[str, Any]:
    duration_s = _TIMED_SAMPLES / rate_hz
    buffers.start_receiving(unit, _TIMED_SAMPLES, duration_s, kernel_buffers=1)
    buffers.take_overflow(unit)
    time.sleep(duration_s)  # The read is then all transfer.
    start_s = time.perf_counter()
    count = len(buffers.next_buffer(unit))
    took_s, is_flagged = time.perf_counter() - start_s, buffers.take_overflow(unit)
    buffers.stop_receiving(unit)
    return {
        "single_buffer_flags_overflow": is_flagged,
        "link_samples_per_s": round(count / took_s, -4),
    }


def _pause_in_a_stream(unit: PlutoUnit, rate_hz: float) -> dict[str, Any]:
    """Lets the queue run dry while a counter loops back, which shows where the gap really is."""
    turns, steps = np.divmod(np.arange(_STEPS**2), _STEPS)
    # Half a step up, so that the DAC's rounding down gives the whole number.
    counter = (steps + 0.5 + 1j * (turns + 0.5)) / _ADC_FULL_SCALE
    buffers.load_cyclic(unit, counter.astype(np.complex64))
    stream, chunks = Stream(unit, rate_hz, _BLOCK_S), []
    for chunk in stream.chunks((KERNEL_BUFFERS + 2) * stream.block_samples, StopFlag()):
        time.sleep(0 if chunk.index else (KERNEL_BUFFERS + 2) * _BLOCK_S)
        chunks.append(chunk)
    unit.sdr.tx_destroy_buffer()
    heard = np.concatenate([each.samples for each in chunks]) * _ADC_FULL_SCALE
    jumps = 1 + np.flatnonzero(np.diff(heard.real + _STEPS * heard.imag) % _STEPS**2 != 1)
    return {
        "gaps_flagged_at_samples": [each.index for each in chunks if each.gap],
        "gaps_found_at_samples": jumps[:_MOST_LISTED].tolist(),
    }
