"""What must be said beside a figure, wherever it appears."""

from collections.abc import Mapping, Sequence

from testbed.scoring.summary import PassResult, ReceiverResult

# Theory leaves out estimation and is no closer than this on short channels, so less is no news.
_FAR_FACTOR = 10


def no_errors_caveat(row: PassResult) -> str | None:
    if row.bit_errors != 0 or row.interval is None or row.packet_error_interval is None:
        return None
    # With no bit errors, only lost packets can have failed.
    where = " in the scored packets" if row.packet_error_rate else ""
    return (
        f"A BER below {row.interval[1]:.1e}{where} assumes independent errors. They may come in "
        "bursts, and all that is sure is a packet error rate below "
        f"{row.packet_error_interval[1]:.2g}."
    )


def far_from_predictions(
    receivers: Mapping[str, ReceiverResult], distortion_db: float | None = None
) -> list[str]:
    """Judged on each one's last pass."""
    texts = (_far_from(name, each.passes[-1], each.prediction) for name, each in receivers.items())
    far = [text for text in texts if text]
    if far and distortion_db is not None:
        return [
            f"The signal holds distortion of at least {distortion_db:.0f} dB, which the prediction "
            "leaves out, and the BER lies far from it. Check the amplifier's back-off, and that "
            "the samples that are sent neither clip nor are rounded to a few levels."
        ]
    return far


def _far_from(name: str, row: PassResult, prediction: Sequence[float] | None) -> str | None:
    if not prediction or row.interval is None:
        return None
    (low, high), predicted = row.interval, prediction[row.number - 1]
    if predicted / _FAR_FACTOR <= high and low <= predicted * _FAR_FACTOR:
        return None
    side = "above" if low > predicted else "below"
    measured = f"{row.ber:.1e}" if row.ber else f"under {high:.1e}"
    return (
        f"The BER of {name}, {measured}, lies far {side} its prediction of "
        f"{max(predicted, 1e-30):.1e}. The prediction assumes a known channel, hard decisions and "
        "independent errors, and does not hold here."
    )
