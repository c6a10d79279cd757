"""One receiver's totals. Their size does not grow with the packets."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from testbed.scoring.score import PassScores
from testbed.scoring.summary import PassResult, UserResult
from testbed.theory.confidence import ber_interval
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
        self._errors = np.zeros((rows, users + 1), np.int64)
        self._squared_errors = np.zeros((rows, users + 1))
        self._packet_errors = np.zeros(rows, np.int64)
        self._error_power = np.zeros(rows)
        self._changed_share = np.zeros(rows)

    def state(self) -> dict[str, Any]:
        """As JSON holds it, exactly."""
        return {name: np.asarray(getattr(self, key)).tolist() for name, key in _STORED.items()}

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
        return tally

    def add(self, scores: PassScores) -> None:
        self._packets += 1
        self._error_power += scores.error_power
        self._changed_share += scores.changed_share
        if scores.bit_errors is not None:
            errors = np.column_stack([scores.bit_errors, scores.bit_errors.sum(axis=1)])
            self.scored += 1
            self._errors += errors
            self._squared_errors += errors**2
            self._packet_errors += errors[:, -1] > 0

    @property
    def rests_on_few(self) -> bool:
        """Whether the last pass's errors come in large bursts, and in fewer than about five."""
        errors, squared = float(self._errors[-1, -1]), float(self._squared_errors[-1, -1])
        return errors >= 50 and self.scored >= 10 and errors**2 < 5 * squared

    def results(self, *, with_errors: bool = True) -> tuple[PassResult, ...]:
        return tuple(self._result(row, with_errors) for row in range(len(self._errors)))

    def user_results(self) -> tuple[UserResult, ...] | None:
        if self._users == 1 or not self.scored:
            return None
        bits = self.scored * self._bits_per_user
        return tuple(
            UserResult(
                user,
                bits,
                tuple(self._errors[:, user].tolist()),
                tuple((self._errors[:, user] / bits).tolist()),
                self._interval(-1, user, self._bits_per_user),
            )
            for user in range(self._users)
        )

    def _interval(self, row: int, column: int, bits_per_packet: int) -> tuple[float, float]:
        errors, squared = int(self._errors[row, column]), int(self._squared_errors[row, column])
        return ber_interval(self.scored, bits_per_packet, errors, squared)

    def _result(self, row: int, with_errors: bool) -> PassResult:
        result = PassResult(row + 1)
        if self._packets:
            changed = float(self._changed_share[row]) / self._packets if row else None
            result = replace(
                result,
                evm_db=evm_of(float(self._error_power[row]) / self._packets),
                changed_share=changed,
            )
        if not (self.scored and with_errors):
            return result
        bits_per_packet = self._users * self._bits_per_user
        errors, bits = int(self._errors[row, -1]), self.scored * bits_per_packet
        return replace(
            result,
            bit_errors=errors,
            bits=bits,
            ber=errors / bits,
            interval=self._interval(row, -1, bits_per_packet),
            packet_errors=int(self._packet_errors[row]),
            packet_error_rate=int(self._packet_errors[row]) / self.scored,
        )


def evm_of(error_power: float) -> float:
    """The error vector magnitude in dB."""
    return to_db(max(error_power, 1e-15))
