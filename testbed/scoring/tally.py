"""One receiver's totals. Their size does not grow with the packets."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from testbed.dsp.arrays import Floats, Integers
from testbed.dsp.compiled import compiled
from testbed.scoring.score import PassScores
from testbed.scoring.summary import PassResult, UserResult
from testbed.theory.confidence import ber_interval, share_interval
from testbed.theory.error_rates import to_db

# Names in a sweep's files, which are a promise, and the attributes that they hold.
_STORED = {
    "bits_per_user": "_bits_per_user",
    "packets": "_packets",
    "scored": "scored",
    "errors": "_errors",
    "squared_errors": "_squared_errors",
    "packet_errors": "_packet_errors",
    "error_power": "_error_power",
    "changed_share": "_changed_share",
}


class Tally:
    """The last column of each count is for all users together."""

    def __init__(self, rows: int, bits_per_user: int, users: int = 1) -> None:
        self._bits_per_user = bits_per_user
        self._users = users
        self._packets = 0
        self.scored = 0
        self._unscored_bits = 0  # Of the scored packets, where the reference leaves some out.
        self._errors = np.zeros((rows, users + 1), np.int64)
        self._squared_errors = np.zeros((rows, users + 1))
        self._packet_errors = np.zeros(rows, np.int64)
        self._error_power = np.zeros(rows)
        self._changed_share = np.zeros(rows)

    def state(self) -> dict[str, Any]:
        """As JSON holds it, exactly."""
        state = {name: np.asarray(getattr(self, key)).tolist() for name, key in _STORED.items()}
        return state | ({"unscored_bits": self._unscored_bits} if self._unscored_bits else {})

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        tally = cls(len(state["errors"]), int(state["bits_per_user"]), len(state["errors"][0]) - 1)
        for name, key in _STORED.items():
            fresh = getattr(tally, key)
            is_array = isinstance(fresh, np.ndarray)
            value = (
                np.array(state[name], fresh.dtype).reshape(fresh.shape)
                if is_array
                else int(state[name])
            )
            setattr(tally, key, value)
        tally._unscored_bits = int(state.get("unscored_bits", 0))
        return tally

    def add(self, scores: PassScores) -> None:
        self._packets += 1
        self._error_power += scores.error_power
        self._changed_share += scores.changed_share
        if scores.bit_errors is not None:
            self.scored += 1
            self._unscored_bits += scores.unscored_bits
            if scores.bit_errors.shape != (len(self._errors), self._users):
                raise ValueError("these scores are of other passes or users")
            _add_errors(scores.bit_errors, self._errors, self._squared_errors, self._packet_errors)

    @property
    def rests_on_few(self) -> bool:
        """Whether the last pass's errors come in large bursts, and in fewer than about five."""
        errors, squared = float(self._errors[-1, -1]), float(self._squared_errors[-1, -1])
        return errors >= 50 and self.scored >= 10 and errors**2 < 5 * squared

    def results(
        self, lost: int = 0, *, knows_losses: bool = True, with_errors: bool = True
    ) -> tuple[PassResult, ...]:
        """`lost` packets were missed or damaged. Unless it `knows_losses`, there may be more."""
        rows = [self._of_symbols(row) for row in range(len(self._errors))]
        if not with_errors or (not self.scored and (self._packets or not lost)):
            return tuple(rows)
        return tuple(self._with_errors(row, lost, knows_losses) for row in rows)

    def user_results(self, lost: int = 0) -> tuple[UserResult, ...] | None:
        if self._users == 1 or not self.scored:
            return None
        passes, bits = range(len(self._errors)), self._bits_per_user
        return tuple(
            UserResult(
                user,
                self.scored * bits,
                tuple(self._errors[:, user].tolist()),
                tuple(self._rate(row, user, bits, 0)[0] for row in passes),
                self._rate(-1, user, bits, 0)[1],
                tuple(self._rate(row, user, bits, lost)[0] for row in passes),
                self._rate(-1, user, bits, lost)[1],
            )
            for user in range(self._users)
        )

    def _rate(
        self, row: int, column: int, packet_bits: int, lost: int
    ) -> tuple[float, tuple[float, float]]:
        """A BER and its interval. A guess at a lost packet would get half of its bits wrong."""
        packets = self.scored + lost
        bits = packets * packet_bits - self._unscored_bits
        errors = int(self._errors[row, column]) + lost * packet_bits / 2
        squared = float(self._squared_errors[row, column]) + lost * (packet_bits / 2) ** 2
        return errors / bits, ber_interval(packets, bits / packets, errors, squared)

    def _of_symbols(self, row: int) -> PassResult:
        if not self._packets:
            return PassResult(row + 1)
        error_power = float(self._error_power[row]) / self._packets
        return PassResult(
            row + 1,
            evm_db=evm_of(error_power),
            evm_percent=100 * error_power**0.5,
            changed_share=float(self._changed_share[row]) / self._packets if row else None,
        )

    def _with_errors(self, result: PassResult, lost: int, knows_losses: bool) -> PassResult:
        row, packet_bits = result.number - 1, self._users * self._bits_per_user
        wrong, packets = int(self._packet_errors[row]), self.scored + lost
        result = replace(
            result,
            packet_error_rate=(wrong + lost) / packets,
            packet_error_interval=share_interval(wrong + lost, packets),
        )
        if knows_losses:
            ber, interval = self._rate(row, -1, packet_bits, lost)
            result = replace(result, ber_with_lost=ber, interval_with_lost=interval)
        if not self.scored:
            return result
        ber, interval = self._rate(row, -1, packet_bits, 0)
        return replace(
            result,
            bit_errors=int(self._errors[row, -1]),
            bits=self.scored * packet_bits - self._unscored_bits,
            ber=ber,
            interval=interval,
            packet_errors=wrong,
        )


def evm_of(error_power: float) -> float:
    """The error vector magnitude in dB."""
    return to_db(max(error_power, 1e-15))


@compiled
def _add_errors(packet: Integers, errors: Integers, squares: Floats, failed: Integers) -> None:
    for row in range(len(packet)):
        total = 0
        for user in range(packet.shape[1] + 1):
            count = packet[row, user] if user < packet.shape[1] else total
            errors[row, user] += count
            squares[row, user] += count**2
            total += count
        failed[row] += total > 0
