"""Scores and reports made by hand, so that the arithmetic can be checked without a link."""

import numpy as np

from testbed.scoring.report import Report
from testbed.scoring.score import PassScores
from testbed.scoring.summary import (
    PacketCounts,
    RadioSummary,
    ReceiverResult,
    SignalSummary,
    Theory,
)
from testbed.scoring.tally import Tally

# A link that is quick to run, with 480 bits in a packet.
SHORT = {"frame.data_symbols": 256, "frame.training_symbols": 64, "receivers": "iterated-soft"}
SHORT |= {"channel.taps": 2, "frame.max_delay_symbols": 4, "passes": 2}


def scores(*errors, error_power=0.1, unscored_bits=0):
    """One packet's errors, a pass at a time. A list gives each user's."""
    by_user = np.array(errors).reshape(len(errors), -1)
    powers, changed = np.full(len(errors), error_power), np.full(len(errors), 0.25)
    return PassScores(by_user, powers, changed, unscored_bits)


def tally_of(*packets, bits=1000):
    passes, users = scores(*packets[0]).bit_errors.shape
    tally = Tally(passes, bits, users)
    for errors in packets:
        tally.add(scores(*errors))
    return tally


def report_of(*packets, missed=0, damaged=0, cut=0, unscored=0, crc_failed=0, **parts):
    """With `missed=None`, it is of frames without numbers."""
    tally, lost = tally_of(*packets), (missed or 0) + damaged
    detected = len(packets) + unscored
    counts = PacketCounts(
        sent=None if missed is None else detected + lost + cut,
        detected=detected,
        missed=missed,
        truncated=cut,
        crc_failed=None if missed is None else crc_failed,
        scored=len(packets),
        damaged=damaged,
    )
    passes = tally.results(lost, knows_losses=missed is not None)
    prediction = parts.pop("prediction", None)
    result = ReceiverResult("estimated", passes, prediction, tally.user_results(lost))
    signal = {"ebn0_db": 8.0, "ebn0_source": "set", "overhead_share": 0.27}
    signal |= {"peak_to_average_db": None} | parts.pop("signal", {})
    usual = {
        "theory": Theory(None, 2e-4, 0.0),
        "radio": RadioSummary("emulator", False, {}, 2e6, "capture"),
    }
    return Report(counts, {"mine": result}, SignalSummary(**signal), warnings=(), **(usual | parts))
