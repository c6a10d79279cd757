"""Receivers by name."""

import re
from dataclasses import replace
from typing import Any

from testbed.errors import InputError
from testbed.link.block import Block
from testbed.receivers.baselines import multiuser
from testbed.receivers.baselines.decision_feedback import DecisionFeedback
from testbed.receivers.baselines.kalman import Kalman
from testbed.receivers.baselines.linear import Mmse, ZeroForcing
from testbed.receivers.baselines.rls import RlsDecisionFeedback
from testbed.receivers.baselines.sequence_detection import SequenceDetector
from testbed.receivers.cancellers.adaptive import cancel_adaptively
from testbed.receivers.cancellers.choice import cancel
from testbed.receivers.deciders import decide_hard, decide_soft
from testbed.receivers.decoding import decode_hard, decode_soft
from testbed.receivers.estimators.unbiased import Unbiased
from testbed.receivers.iterated import Iterated
from testbed.receivers.plugins import PlugIn, installed_names
from testbed.receivers.receiver import Receiver
from testbed.receivers.stopping_rules import never_stop, stop_before_diverging, stop_when_settled

MAX_PASSES = 200
# A name that ends in this is handed the emulator's channel.
TRUE_CHANNEL = "+true"

# Its ρ comes from how far the residual lies above the noise, so the noise must not follow that.
_CODED = Iterated(
    cancel_adaptively, decode_hard, stop_before_diverging, estimator=Unbiased(holds_noise=True)
)
TURBO = Iterated(cancel, decode_soft, stop_when_settled, estimator=Unbiased())
RECEIVERS: dict[str, Receiver] = {
    "iterated-soft": Iterated(cancel, decide_soft, stop_when_settled, with_code=TURBO),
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


def receiver_names(*, is_spread: bool) -> list[str]:
    """Those that serve CDMA users, or a single link."""
    return [name for name, receiver in RECEIVERS.items() if _serves(receiver, is_spread)]


def _serves(receiver: Receiver | type[Receiver], is_spread: bool) -> bool:
    return receiver.serves_spread_users if is_spread else receiver.serves_single_link


def is_built_in(name: str) -> bool:
    return name.strip().lower().removesuffix(TRUE_CHANNEL) in RECEIVERS


def channel_knowledge(name: str) -> str:
    """The label that every result of this receiver carries."""
    return "true" if name.endswith(TRUE_CHANNEL) else "estimated"


def receiver_name(name: str) -> str:
    """The name as reports spell it. Nothing is imported."""
    name = str(name).strip()
    if is_built_in(name):
        return name.lower()
    bare = name.removesuffix(TRUE_CHANNEL)
    if re.fullmatch(r"\w[\w.]*:\w+", bare) or bare in installed_names():
        return name
    choices = ", ".join([*RECEIVERS, *installed_names()])
    raise InputError(f"unknown receiver {name!r}; choose from {choices}, or give module:Class")


def make_receiver(name: str, block: Block, **fields: Any) -> Receiver:
    """The receiver for such blocks. Of `fields`, it takes those that it has."""
    bare = receiver_name(name).removesuffix(TRUE_CHANNEL)
    if not _serves(RECEIVERS.get(bare, PlugIn), block.is_spread):
        serves = "one user" if block.is_spread else "several users"
        choices = ", ".join(receiver_names(is_spread=block.is_spread))
        raise InputError(f"{bare} is for {serves}; choose from {choices}")
    receiver = RECEIVERS.get(bare) or PlugIn.load(bare)
    if receiver.sequential and block.interleaver is not None:
        raise InputError(
            f"{bare} decides one symbol after another, but interleaving makes the channel as long "
            "as the block; send with frame.frequency_interleaving=false"
        )
    if block.code is not None:
        receiver = receiver.with_code or replace(receiver, estimator=Unbiased())
    return replace(
        receiver, **{key: each for key, each in fields.items() if hasattr(receiver, key)}
    )
