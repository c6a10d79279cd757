"""Receivers by name."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from testbed.errors import InputError
from testbed.link.block import Block
from testbed.plugins.names import RECEIVER, ObjectName, unlike_built_ins
from testbed.plugins.parameters import Spelling
from testbed.receivers.baselines import multiuser
from testbed.receivers.baselines.decision_feedback import DecisionFeedback
from testbed.receivers.baselines.kalman import Kalman
from testbed.receivers.baselines.linear import Mmse, ZeroForcing
from testbed.receivers.baselines.rls import RlsDecisionFeedback
from testbed.receivers.baselines.sequence_detection import SequenceDetector
from testbed.receivers.cancellers.adaptive import cancel_adaptively
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.deciders import Decider, checked_damping, decide_hard, decide_soft
from testbed.receivers.decoding import decode_hard, decode_soft
from testbed.receivers.estimators.least_squares import LeastSquares
from testbed.receivers.iterated import Iterated, Searching
from testbed.receivers.plugins.plug_in import PlugIn
from testbed.receivers.receiver import Receiver
from testbed.receivers.stopping_rules import never_stop, stop_before_diverging, stop_when_settled

MAX_PASSES = 200
# A name that ends in this is handed the emulator's channel.
TRUE_CHANNEL = "+true"

# Its ρ comes from how far the residual lies above the noise, so the noise must not follow that.
_CODED = Iterated(
    cancel_adaptively, decode_hard, stop_before_diverging, estimator=LeastSquares(holds_noise=True)
)


def _soft_loop(kind: type[Iterated], decide: Decider, decode: Decider) -> Iterated:
    turbo = kind(cancel, decode, stop_when_settled)
    return kind(cancel, decide, stop_when_settled, with_code=turbo)


TURBO = Iterated(cancel, decode_soft, stop_when_settled)
RECEIVERS: dict[str, Receiver] = {
    "iterated-search": _soft_loop(Searching, decide_soft, decode_soft),
    "iterated-soft": _soft_loop(Iterated, decide_soft, decode_soft),
    "iterated": Iterated(cancel_adaptively, decide_hard, stop_before_diverging, with_code=_CODED),
    "iterated-unguarded": Iterated(
        cancel_adaptively, decide_hard, never_stop, with_code=replace(_CODED, stop=never_stop)
    ),
    "mmse-le": Mmse(),
    "zf-le": ZeroForcing(),
    "mmse-dfe": DecisionFeedback(zero_forcing=False),
    "zf-dfe": DecisionFeedback(zero_forcing=True),
    "rls-dfe": RlsDecisionFeedback(),
    "mlsd": SequenceDetector(),
    "matched-filter": multiuser.Multistage(iterative=False),
    "decorrelator": multiuser.Decorrelator(),
    "mmse": multiuser.MultiuserMmse(),
    "multistage": multiuser.Multistage(iterative=True),
    "rls-linear": multiuser.RlsLinear(),
    "optimum": multiuser.Optimum(),
    "kalman-mmse": Kalman("mmse"),
    "kalman-zf": Kalman("zf"),
    "kalman-mf": Kalman("mf"),
    "kalman-dfe": Kalman("dfe"),
}
_PARAMETERS = {
    "iterated-search": ("damping",),
    "iterated-soft": ("damping",),
    "rls-dfe": ("forgetting", "forward_taps", "feedback_taps"),
}


def receiver_names(*, is_spread: bool) -> list[str]:
    """Those that serve CDMA users, or a single link."""
    return [name for name, receiver in RECEIVERS.items() if _serves(receiver, is_spread)]


def _serves(receiver: Receiver, is_spread: bool) -> bool:
    return receiver.serves_spread_users if is_spread else receiver.serves_single_link


def built_in_name(name: str) -> str | None:
    """Without parameters or suffix. None for a plug-in, and for what is no name at all."""
    head = None if isinstance(name, ObjectName) else _head(name)
    return head if head in RECEIVERS else None


@lru_cache(maxsize=256)  # Scoring asks for each packet.
def _head(name: str) -> str | None:
    with suppress(InputError):
        return Spelling.of(name).head.lower()
    return None


def channel_knowledge(name: str) -> str:
    """The label that every result of this receiver carries."""
    return "true" if name.endswith(TRUE_CHANNEL) else "estimated"


def receiver_name(receiver: Any) -> str:
    """As reports spell it, from a name or an object. Nothing is imported."""
    if isinstance(receiver, str) and (bare := built_in_name(receiver)):
        spelling = replace(Spelling.of(receiver), head=bare)
        _built_in(spelling)
        name: str | None = str(spelling)
    else:
        name = RECEIVER.plug_in_name(receiver)
    if isinstance(name, ObjectName):
        return unlike_built_ins(name, built_in_name(str(name)) is not None)
    if name is None or Spelling.of(name).suffix not in ("", TRUE_CHANNEL):
        choices = ", ".join([*RECEIVERS, *RECEIVER.installed_names()])
        raise InputError(
            f"unknown receiver {receiver.strip()!r}; choose from {choices}, or give module:Class"
        )
    return name


def _built_in(spelling: Spelling) -> Receiver:
    receiver, parameters = RECEIVERS[spelling.head], spelling.parameters
    if not parameters:
        return receiver
    if unknown := [key for key in parameters if key not in _PARAMETERS.get(spelling.head, ())]:
        taken = "; ".join(f"{name} takes {', '.join(keys)}" for name, keys in _PARAMETERS.items())
        raise InputError(
            f"{spelling.head} does not take {', '.join(unknown)}. Only these built-in receivers "
            f"have parameters: {taken}"
        )
    if not isinstance(receiver, Iterated):
        return replace(receiver, **parameters)
    damping = checked_damping(parameters["damping"])
    deciders = (partial(each, damping=damping) for each in (decide_soft, decode_soft))
    return _soft_loop(type(receiver), *deciders)


def make_receiver(given: Any, block: Block, **fields: Any) -> Receiver:
    """The receiver for such blocks. Of `fields`, it takes those that it has."""
    name = receiver_name(given)
    bare = name.removesuffix(TRUE_CHANNEL)
    receiver = _built_in(Spelling.of(name)) if built_in_name(name) else PlugIn.load(name)
    if not _serves(receiver, block.is_spread):
        serves = "one user" if block.is_spread else "several users"
        choices = ", ".join(receiver_names(is_spread=block.is_spread))
        raise InputError(f"{bare} is for {serves}; choose from {choices}")
    if block.others and not built_in_name(name):
        raise InputError(f"{bare} is a plug-in, which is given one constellation for all the data")
    if receiver.sequential and block.interleaver is not None:
        raise InputError(
            f"{bare} decides one symbol after another, but interleaving makes the channel as long "
            "as the block; send with frame.frequency_interleaving=false"
        )
    if block.code is not None:
        receiver = receiver.with_code or receiver
    return replace(
        receiver, **{key: each for key, each in fields.items() if hasattr(receiver, key)}
    )
