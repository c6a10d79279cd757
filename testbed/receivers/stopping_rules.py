"""Stopping rules say, after each pass, whether to keep it and whether to make another."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from testbed.receivers.beliefs import Beliefs
from testbed.receivers.state import LinkState
from testbed.records import cached_property


class Verdict(Enum):
    GO_ON = auto()
    LAST = auto()
    DISCARD = auto()  # The pass before was the last.


@dataclass(eq=False)
class Step:
    """A pass just made: its beliefs, the state that it used, and the latest decisions."""

    number: int  # From 1.
    beliefs: Beliefs
    state: LinkState
    decisions: list[bytes]  # Of the two passes before, and of this one. Bytes compare fast.
    before: "Step | None"

    @cached_property
    def refitted(self) -> LinkState:
        """Worked out only if the rule or another pass needs it."""
        return self.state.refit(self.beliefs, may_wait=self.number == 1)

    @cached_property
    def residual_power(self) -> float:
        channel = self.refitted.channel
        if self.refitted is not self.state:
            return channel.residual_power
        return channel.unexplained_by(self.beliefs)

    def repeats(self, passes: int) -> bool:
        """Whether its decisions are those of the last pass, or of the last two."""
        return self.decisions[-1] in self.decisions[-passes - 1 : -1]


StoppingRule = Callable[[Step], Verdict]


def never_stop(_step: Step) -> Verdict:
    return Verdict.GO_ON


def stop_when_settled(step: Step) -> Verdict:
    """A soft decision on the very edge can flip back and forth for ever, so it looks two back."""
    return Verdict.LAST if step.beliefs.is_decoded or step.repeats(2) else Verdict.GO_ON


def stop_before_diverging(step: Step) -> Verdict:
    """Hard decisions can be trusted too much, so each pass must explain the samples better.

    This does not suit soft decisions, whose residual can rise before it falls.
    """
    if step.repeats(1):
        return Verdict.LAST
    if step.refitted.channel.motion and not step.state.channel.motion:
        return Verdict.GO_ON  # The new taps owe nothing to these decisions.
    is_better = step.before is None or step.residual_power < step.before.residual_power
    return Verdict.GO_ON if is_better else Verdict.DISCARD
