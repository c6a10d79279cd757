"""Whether one packet's samples fit the description that they were received with."""

from dataclasses import dataclass

from testbed.dsp.arrays import energy
from testbed.link.block import Block
from testbed.pipeline.analyse import Reception
from testbed.receivers.registry import built_in_name

# Of the squared distance between points. Data of another modulation lies at least twice as far from
# them. A radio's usual distortion lies nearer, causes no errors, and is not worth a warning.
HARMLESS_SHARE = 1 / 50
# A receiver's error is this many times what it expects only where it has gone astray.
_SURPRISE = 3
# Data that starts nearer to midway between the points than this has another modulation.
MIDWAY_FIT = -0.3


@dataclass(frozen=True)
class Fit:
    surprise: float | None  # The error over what the receiver expects, where that is telling.
    data_misfits: bool  # The data lies far worse on the constellation than the known symbols.
    has_errors: bool = False  # Then no misfit is too small to matter.


def fit_of(block: Block, reception: Reception, error_power: float, has_errors: bool) -> Fit:
    """`error_power` and `has_errors` are those of the first receiver's last pass."""
    answer, known, measured = reception.answer, block.known_positions, reception.measurements
    harmless = HARMLESS_SHARE * block.constellation.least_distance**2
    data_misfits = False
    if reception.header is None and len(
        known
    ):  # Nothing else vouches for the modulation, or for the lock.
        known_error = energy((answer.soft - answer.decisions)[0, known]) / len(known)
        off_points = (answer.soft - answer.decisions)[0, block.data_positions]
        data_error = energy(off_points) / len(off_points)
        data_misfits = data_error > harmless + 2 * known_error or measured.data_fit < MIDWAY_FIT
        error_power = max(error_power, known_error)
    # A plug-in's variance may mean anything.
    expected = answer.variance if built_in_name(next(iter(reception.passes))) else None
    allowed = _SURPRISE * (expected or 0) + harmless * (not has_errors)
    surprise = error_power / expected if expected and error_power > allowed else None
    return Fit(surprise, data_misfits, has_errors)
