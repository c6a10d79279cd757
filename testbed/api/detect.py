"""The multiuser receivers on arrays."""

import numpy as np
from numpy.typing import ArrayLike

from testbed.api.arguments import (
    check_count,
    checked_array,
    checked_block,
    checked_training,
    scale_of,
    scaled_noise,
)
from testbed.errors import InputError
from testbed.receivers.multiuser.observation import UsersObservation
from testbed.receivers.observation import Pass
from testbed.receivers.registry import MAX_PASSES, make_receiver, receive

MAX_SIDE = 2048


def detect(
    received: ArrayLike,
    signatures: ArrayLike | None = None,
    *,
    noise_variance: float | None = None,
    training_positions: ArrayLike | None = None,
    training_symbols: ArrayLike | None = None,
    receiver: str = "iterated",
    passes: int = 20,
    modulation: str = "qpsk",
) -> list[Pass]:
    """Detect synchronous users, and return one `Pass` for each pass kept; the last is the answer.

    `received` is chips × symbols. `signatures` is chips × users, with the amplitudes folded in.
    `training_symbols`, users × positions, can stand in for them. `decisions` is users × symbols.

    >>> h = np.array([[1, 0.6], [0, 0.8]])
    >>> result = detect(h @ [[1, -1], [1, 1]], h, noise_variance=0.01, modulation="bpsk")
    >>> result[-1].decisions.real.tolist()
    [[1.0, -1.0], [1.0, 1.0]]
    """
    samples, training = (
        checked_array("received", received, 2),
        checked_training(training_symbols, 2),
    )
    matrix = None if signatures is None else checked_array("signatures", signatures, 2)
    check_count("passes", passes, MAX_PASSES)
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
    block = checked_block((users, samples.shape[1]), modulation, training_positions, training)
    scale = scale_of(samples)
    observation = UsersObservation(
        block,
        (samples / scale).astype(np.complex64),
        depth=1,
        smoothing_lag=0,
        true_taps=None if matrix is None else matrix[np.newaxis] / scale,
        true_noise_variance=scaled_noise(noise_variance, scale),
    )
    return receive(make_receiver(receiver, block), observation, int(passes))
