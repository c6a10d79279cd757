"""Opens a file as the commands do, without the cost of a replay."""

from pathlib import Path

import numpy as np

from testbed.captures.opening import open_recording
from testbed.captures.settings import CaptureSettings


def opened(name, **settings):
    return open_recording(Path(name), CaptureSettings(**settings))


def samples_of(recording, part=None):
    chunks = recording.capture(part or range(recording.sample_count)).chunks
    return np.concatenate([chunk.samples for chunk in chunks])


def signal(count=6000):
    """Noise with a band, on a grid that 16 bits hold exactly."""
    white = np.random.default_rng(1).normal(size=(count + 3, 2)) @ [1, 1j]
    return (np.round(np.convolve(white, np.ones(4), "valid") * 8) / 256).astype(np.complex64)
