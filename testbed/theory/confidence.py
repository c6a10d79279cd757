"""Confidence intervals for a BER whose errors cluster by packet."""

from scipy.special import betaincinv, ndtri, stdtrit

# Bursts are skewed: a short run has usually not met the worst. The upper end allows for this many.
_UNSEEN_BURSTS = 4


def ber_interval(
    packets: int, bits_per_packet: float, errors: float, squared_errors: float
) -> tuple[float, float]:
    """A 95% interval. `squared_errors` is the sum over packets of each one's errors, squared.

    This is the Clopper–Pearson interval for a smaller, independent sample: the counts are divided
    by how much more the packets vary than independent errors would make them.
    """
    bits = packets * bits_per_packet
    if errors == 0:
        return 0.0, min(1.0, 3 / bits)
    if errors == bits:
        return max(0.0, 1 - 3 / bits), 1.0
    if packets == 1:
        inflation = float(errors)  # Nothing shows that they were more than one event.
    else:
        variance = (squared_errors - errors**2 / packets) / (packets - 1)
        independent_variance = errors / packets * (1 - errors / bits)
        few_packets = float(stdtrit(packets - 1, 0.975) / ndtri(0.975)) ** 2
        inflation = max(1.0, variance / independent_variance * few_packets)
    wrong, right = errors / inflation, (bits - errors) / inflation
    unseen = 1 + _UNSEEN_BURSTS * (1 - 1 / inflation)
    low, high = betaincinv(wrong, right + 1, 0.025), betaincinv(wrong + unseen, right, 0.975)
    return float(low), float(high)


def share_interval(failed: int, count: int) -> tuple[float, float]:
    """A 95% Clopper–Pearson interval. With no failures it is one-sided, by the rule of three."""
    if failed == 0:
        return 0.0, min(1.0, 3 / count)
    if failed == count:
        return max(0.0, 1 - 3 / count), 1.0
    passed = count - failed
    return float(betaincinv(failed, passed + 1, 0.025)), float(
        betaincinv(failed + 1, passed, 0.975)
    )
