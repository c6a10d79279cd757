"""Theory for a coded packet: its channel's capacity, and the chart of its passes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.dsp.arrays import Floats
from testbed.link.formats.settings import FrameSettings
from testbed.scoring.score import PassScores
from testbed.theory.capacity import capacity_bits, margin_db
from testbed.theory.decoders import decoder_transfer
from testbed.theory.prediction import channel_sinr

FEEDBACK_LABEL, SINR_LABEL = "Error variance of the feedback", "SINR at the decoder, dB"


@dataclass(frozen=True, eq=False)
class Capacity:
    mode_snrs: Floats
    bits_per_symbol: float
    ebn0_db: float  # At which it would equal the link's rate.
    is_outage: bool

    @staticmethod
    def of(mode_snrs: Floats, rate_bits: float, ebn0_db: float) -> "Capacity":
        """`ebn0_db` is the link's, at which the modes have these SNRs."""
        margin = margin_db(mode_snrs, rate_bits)
        return Capacity(mode_snrs, capacity_bits(mode_snrs), ebn0_db - margin, margin < 0)


class Trajectory(NamedTuple):
    """One packet's way through its passes, measured against what was sent. JSON can hold it."""

    packet: int
    is_decoded: bool
    mode_snrs: list[float]
    sinrs_db: list[float]  # Of each pass's estimates.
    feedback_variances: list[float]  # Of what each pass's decoder gave back.


def trajectory_of(packet: int, scores: PassScores, capacity: Capacity | None) -> Trajectory | None:
    """Only a receiver that feeds back soft decoding has one."""
    if capacity is None or scores.bit_errors is None or not scores.feedback_variances:
        return None
    variances = list(scores.feedback_variances)
    sinrs_db = -10 * np.log10(scores.error_power[: len(variances)] + 1e-15)
    is_decoded = not scores.bit_errors[-1].any()
    return Trajectory(packet, is_decoded, capacity.mode_snrs.tolist(), sinrs_db.tolist(), variances)


def transfer_chart(frame: FrameSettings, path: Trajectory) -> dict[str, tuple[Floats, Floats]]:
    """By label, feedback variances and SINRs in dB.

    The passes go on for as long as the canceller's curve lies above the decoder's.
    """
    modes, data_share = np.array(path.mode_snrs), frame.data_symbols / frame.block_symbols
    variances, sinr = np.linspace(data_share, 0, 41), channel_sinr(float(modes.mean()), modes)
    needed_db, posterior = decoder_transfer(frame.code, frame.points, frame.sent_bits)
    # As in the receiver, the canceller's own word is divided out of the posterior.
    extrinsic = 1 / np.maximum(1 / (data_share * posterior + 1e-12) - 10 ** (needed_db / 10), 1e-3)
    corners = np.repeat([data_share, *path.feedback_variances], 2)[1:-1]
    return {
        "canceller": (variances, 10 * np.log10([sinr(each) for each in variances])),
        "decoder": (extrinsic, needed_db),
        "passes": (corners, np.repeat(path.sinrs_db, 2)),
    }


def chart_span_db(chart: dict[str, tuple[Floats, Floats]]) -> tuple[float, float]:
    """The SINRs worth showing: where the passes went, and where the decoder comes to help."""
    variances, needed_db = chart["decoder"]
    shown = np.concatenate([chart["canceller"][1], chart["passes"][1], needed_db[variances < 0.7]])
    return float(shown.min()) - 0.5, float(shown.max()) + 0.5
