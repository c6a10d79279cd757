"""The receivers on symbol-spaced arrays."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from testbed.api import arguments
from testbed.dsp.arrays import Complexes
from testbed.errors import InputError
from testbed.receivers.estimators.training import training_warning
from testbed.receivers.observation import Observation
from testbed.receivers.passes import Pass, of_one_user, with_exact_variance
from testbed.receivers.registry import MAX_PASSES, make_receiver
from testbed.receivers.state import Acquisition

MAX_CHANNEL_LENGTH = 1024


def equalize(
    received: ArrayLike,
    channel_length: int | None = None,
    *,
    training_positions: ArrayLike | None = None,
    training_symbols: ArrayLike | None = None,
    receiver: str | object = "iterated-soft",
    passes: int = 10,
    modulation: str = "qpsk",
    channel: ArrayLike | None = None,
    noise_variance: float | None = None,
) -> list[Pass]:
    """Equalize one block, and return one `Pass` for each pass kept; the last is the answer.

    `received` is the full linear convolution of N symbols with the channel, plus noise:
    (N + channel_length − 1,). Give `training_symbols` with their `training_positions`, counted from
    0, or the taps `channel`, a symbol apart. `noise_variance` is the complex noise's power in
    `received`, for symbols of unit energy; without it, it is estimated. There is a Python warning
    if the training is too little to identify so many taps.

    >>> import numpy as np, testbed
    >>> received = np.convolve([1, -1, -1, 1], [1.0, 0.5])
    >>> result = testbed.equalize(received, channel=[1.0, 0.5], modulation="bpsk")
    >>> result[-1].decisions.real.tolist()
    [1.0, -1.0, -1.0, 1.0]
    """
    samples = arguments.checked_array("received", received)
    taps = None if channel is None else arguments.checked_array("channel", channel)
    length = _channel_length(channel_length, taps)
    if len(samples) < length:
        raise InputError(f"received has {len(samples)} values, fewer than the {length} taps")
    arguments.check_count("passes", passes, MAX_PASSES)
    training = arguments.checked_training(training_symbols, 1)
    shape = 1, len(samples) - length + 1
    block = arguments.checked_block(shape, modulation, training_positions, training)
    if taps is None and not block.known.any():
        raise InputError("give training_positions and training_symbols, or the channel")
    scale = arguments.scale_of(samples)
    estimator = arguments.estimator_for(
        None if taps is None else taps[None, None], noise_variance, scale
    )
    rows = (samples * (1 / scale)).astype(np.complex64)[np.newaxis]
    observation = Observation(block, rows, length, cyclic=False)
    chosen = make_receiver(receiver, block, estimator=estimator)
    result = chosen.receive(Acquisition(observation), int(passes)).passes
    if taps is None and (warning := training_warning(block, length)):
        warnings.warn(f"{warning} Add training, or lower channel_length.", stacklevel=2)
    if taps is not None and noise_variance is not None:
        result = list(map(with_exact_variance, result))
    return [of_one_user(each) for each in result]


def _channel_length(channel_length: int | None, taps: Complexes | None) -> int:
    if taps is not None:
        if channel_length is not None and not np.array_equal(channel_length, len(taps)):
            raise InputError(f"channel has {len(taps)} taps but channel_length is {channel_length}")
        return len(taps)
    if channel_length is None:
        raise InputError("give channel_length, or the channel")
    arguments.check_count("channel_length", channel_length, MAX_CHANNEL_LENGTH)
    return int(channel_length)
