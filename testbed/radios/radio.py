"""What every radio offers, and what it declares of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

from testbed.captures.capture import Chunk
from testbed.channels.settings import ChannelSettings
from testbed.errors import DeviceError, InputError
from testbed.link.transmitter import Burst
from testbed.link.waveform import Waveform
from testbed.radios.guardian import Guardian
from testbed.radios.settings import RadioSettings
from testbed.stopping import StopFlag, signals_unwind, suspending_refused

_RUN_ONLY = "tx and rx need a radio: set radio.kind=pluto and radio.uri, or use `run`"


@dataclass(frozen=True)
class Traits:
    """Callers ask these, never a radio's name. The defaults are the cautious answers."""

    description: str  # Of its samples, for a recording.
    radiates: bool = True
    knows_channel: bool = False  # The profile's `channel` is all that happens to the signal.
    can_be_shared: bool = False  # Several may run at once, in other processes too.
    has_waveform: bool = True  # Without one, a chunk is a block with one value a symbol.
    retunes: bool = False  # Its carrier and gains can change while it is open.
    reads_back: bool = False  # It sets its own `on_air`. Any other is taken at its settings.
    converter_bits: int | None = None  # Where it has a converter and a gain to set.

    def impairs(self, settings: RadioSettings) -> bool:
        """Whether the profile's channel is applied to the samples before they go to the DAC."""
        return self.radiates and settings.impair


@dataclass(frozen=True)
class Setup:
    """What a radio is told of the experiment."""

    radio: RadioSettings
    waveform: Waveform
    channel: ChannelSettings
    bits_per_symbol: float
    seed: int
    sends: bool = True
    listens: bool = True
    stop: StopFlag = field(default_factory=StopFlag)  # While it is set, nothing goes on the air.


class OnAir(NamedTuple):
    """What a transmitter has taken, as it reads back where it can."""

    unit: str
    carrier_hz: float
    gain_db: float


class Radio(ABC):
    """Entering transmits nothing, and leaving by any path ends all transmission.

    One that radiates calls `_guard` as it opens to send.
    """

    traits: ClassVar[Traits]
    # The SigMF type that holds its samples exactly.
    datatype = "cf32_le"
    # Whether it sends each packet over and over while it listens.
    cyclic = False

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.bursts: Iterator[Burst] = iter(())
        # The receiver's rate as the hardware reports it, and what each unit says of itself.
        self.sample_rate_hz: float | None = setup.waveform.sample_rate_hz
        self.devices: dict[str, dict[str, Any]] = {}
        self.warnings: list[str] = []  # Since it was last tuned.
        # From when it may radiate until it is silenced. Other threads read it.
        self.on_air: OnAir | None = None
        self._cleanup, self._guardian = ExitStack(), Guardian()

    def __enter__(self) -> Self:
        if self.traits.radiates:
            self._cleanup.callback(self._guardian.close)  # Last, when the radio is free for it.
            self._cleanup.enter_context(signals_unwind())
            self._cleanup.enter_context(suspending_refused(lambda: self.setup.sends))
        try:
            self.open()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            self.bursts = iter(())
            self.silence()
            self.on_air = None
            self._guardian.stand_down()
        except DeviceError as failure:
            self._guardian.stand_down()
            if isinstance(error, DeviceError):
                raise DeviceError(*error.args, *failure.args) from error
            raise
        finally:
            self._cleanup.close()

    def _guard(self, name: str, mute: Callable[[], object]) -> None:
        """Before anything is sent. `mute` runs in another process, if this one dies."""
        try:
            self._guardian.watch(name, mute)
        except OSError as error:
            raise DeviceError(
                f"nothing was sent, since the process that mutes {name} after a crash did not "
                f"start: {error.strerror or error}"
            ) from error

    def open(self) -> None:  # noqa: B027
        """Connect and tune, without transmitting."""

    def retune(self, settings: RadioSettings) -> None:
        """Take another carrier or other gains, between one `receive` or stream and the next."""
        raise InputError("this radio cannot be tuned during a run; stop it first")

    def transmit(self, bursts: Iterable[Burst]) -> None:
        """Queue these. The radio takes each from `bursts` only when it is about to send it."""
        self.bursts = iter(bursts)
        if self.traits.radiates and not self.traits.reads_back:
            settings = self.setup.radio
            self.on_air = OnAir(settings.kind, settings.carrier_hz, settings.tx_gain_db)

    @abstractmethod
    def receive(self) -> Iterator[Chunk]:
        """For `run`: send the bursts, and yield what arrives until the last one has."""

    @abstractmethod
    def silence(self) -> None:
        """Stop transmitting. This must work at any moment, even after `open` failed."""

    def stream(self, duration_s: float | None) -> Iterator[int]:
        """For `tx`: send each burst once, and yield how many were queued, time after time."""
        raise InputError(_RUN_ONLY)

    def listen(self, burst_samples: int, duration_s: float | None) -> Iterator[Chunk]:
        """For `rx`: yield what arrives, and send nothing."""
        raise InputError(_RUN_ONLY)
