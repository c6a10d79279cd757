"""A packet whose block is several users' summed chips."""

import math
from functools import cached_property

import numpy as np

from testbed.coding.sequences import fixed_bits
from testbed.dsp.arrays import Complexes
from testbed.errors import InputError
from testbed.link.block import Block
from testbed.link.constellation import QPSK
from testbed.link.formats.packet import PacketFormat
from testbed.link.formats.settings import FrameSettings
from testbed.link.signatures import arriving_chips, signatures
from testbed.link.users import UsersSettings

# Of the block's power. Users' own channels hide their training from the synchroniser.
PILOT_SHARE = 1 / 8


class UsersFormat(PacketFormat):
    """The frame's symbol counts are for each user, and each has a payload and a CRC."""

    def __init__(self, settings: FrameSettings, users: UsersSettings) -> None:
        self.users = users
        super().__init__(settings)
        self._signatures = self.signatures()
        # How far a symbol can reach, before any channel that the users share.
        self.reach_chips = self._signatures.shape[1] + int(users.delays.max()) + users.own_taps - 1
        if self.reach_chips > self.body_symbols:
            raise InputError(
                f"a signature with its echoes lasts {self.reach_chips:,} chips and the block only "
                f"{self.body_symbols:,}; raise frame.data_symbols"
            )

    def signatures(self, draw: int = 0) -> Complexes:
        """With each user's amplitude."""
        rows = signatures(self.users, len(self.block), draw)
        return rows * np.sqrt(self.users.powers).astype(np.float32)[:, np.newaxis]

    @property
    def _bits_per_value(self) -> float:
        return super()._bits_per_value * self.users.user_count / self.users.chips_per_symbol

    @property
    def body_symbols(self) -> int:
        return len(self.block) * self.users.chips_per_symbol

    @property
    def data_share(self) -> float:
        return 1 - PILOT_SHARE

    @cached_property
    def pilot(self) -> Complexes:
        return QPSK.modulate(fixed_bits("pilot", 2 * self.body_symbols)) * math.sqrt(PILOT_SHARE)

    @property
    def overhead_share(self) -> float:
        return 1 - (1 - super().overhead_share) * self.data_share

    def _body(self, symbols: Complexes, gains: Complexes) -> Complexes:
        chips = arriving_chips(symbols, self._signatures, gains, self.users.chips_per_symbol)
        chip_power = float(self.users.powers.sum()) / self.users.chips_per_symbol
        return self.pilot + chips * math.sqrt(self.data_share / chip_power)

    def _make_block(self) -> Block:
        single, count = super()._make_block(), self.users.user_count
        known = np.zeros((count, len(single)), np.complex64)
        bits = fixed_bits("users-training", 2 * count * self.settings.training_symbols)
        known[:, single.is_known] = QPSK.modulate(bits).reshape(count, -1)
        return Block(single.constellation, known, single.is_known, code=single.code, is_spread=True)

    def _description(self) -> str:
        users = self.users
        return f"{super()._description()}/users/{users.user_count}/{users.chips_per_symbol}"
