"""The multiuser receivers on arrays."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from testbed.api import arguments
from testbed.errors import InputError
from testbed.receivers.observation import Observation
from testbed.receivers.passes import Pass, with_exact_variance
from testbed.receivers.registry import MAX_PASSES, make_receiver
from testbed.receivers.state import Acquisition

MAX_SIDE = 2048


def detect(
    received: ArrayLike,
    signatures: ArrayLike | None = None,
    *,
    noise_variance: float | None = None,
    training_positions: ArrayLike | None = None,
    training_symbols: ArrayLike | None = None,
    receiver: str | object = "iterated",
    passes: int = 20,
    modulation: str = "qpsk",
) -> list[Pass]:
    """Detect synchronous users, and return one `Pass` for each pass kept; the last is the answer.

    `received` is chips × symbols. `signatures` is chips × users, with the amplitudes folded in.
    `training_symbols`, users × positions, can stand in for them. `decisions` is users × symbols.
    `noise_variance` is the complex noise's power in a chip; without it, it is estimated.

    >>> import numpy as np, testbed
    >>> h = np.array([[1, 0.6], [0, 0.8]])
    >>> result = testbed.detect(h @ [[1, -1], [1, 1]], h, noise_variance=0.01, modulation="bpsk")
    >>> result[-1].decisions.real.tolist()
    [[1.0, -1.0], [1.0, 1.0]]
    """
    samples = arguments.checked_array("received", received, 2)
    training = arguments.checked_training(training_symbols, 2)
    matrix = None if signatures is None else arguments.checked_array("signatures", signatures, 2)
    arguments.check_count("passes", passes, MAX_PASSES)
    if matrix is not None:
        users = matrix.shape[1]
        if len(matrix) != len(samples):
            raise InputError(
                f"signatures has {len(matrix)} chips (rows) and received {len(samples)}"
            )
        if not matrix.any(axis=0).all():
            raise InputError("a column of signatures is all zeros")
        if training is not None and len(training) != users:
            raise InputError(f"training_symbols should have a row for each of {users} users")
    elif training is not None:
        users = len(training)
    else:
        raise InputError("give signatures, or training_positions and training_symbols")
    if max(users, len(samples)) > MAX_SIDE:
        raise InputError(f"the limit is {MAX_SIDE} chips and users; received is chips × symbols")
    shape = users, samples.shape[1]
    block = arguments.checked_block(shape, modulation, training_positions, training)
    block, scale = replace(block, is_spread=True, is_memoryless=True), arguments.scale_of(samples)
    taps = None if matrix is None else matrix[:, :, np.newaxis]
    estimator = arguments.estimator_for(taps, noise_variance, scale)
    observation = Observation(block, (samples / scale).astype(np.complex64), 1, cyclic=True)
    chosen = make_receiver(receiver, block, estimator=estimator, smoothing_lag=0)
    result = chosen.receive(Acquisition(observation), int(passes)).passes
    is_exact = matrix is not None and noise_variance is not None
    return list(map(with_exact_variance, result)) if is_exact else result
