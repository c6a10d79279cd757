"""Which panels the task in hand needs, and the drawing of a bench's results on them."""

from enum import Enum, auto

from PyQt5.QtWidgets import QWidget

from testbed.views.form import receiver_choices
from testbed.views.history import Shown
from testbed.views.task import Task
from testbed_gui import arrangement as places
from testbed_gui.bench import Bench
from testbed_gui.errands import Errands
from testbed_gui.panels.channel import ChannelPanel, MotionPanel
from testbed_gui.panels.constellation import ConstellationPanel
from testbed_gui.panels.error_rates import CodingPanel, HistoryPanel, PassesPanel, UsersPanel
from testbed_gui.panels.guide import Guide
from testbed_gui.panels.panel import Panel, Scene
from testbed_gui.panels.picture import PicturePanel
from testbed_gui.panels.profile_form import ProfileForm
from testbed_gui.panels.recording import RecordingPanel
from testbed_gui.panels.spectrum import SpectrumPanel
from testbed_gui.panels.summary import SummaryPanel
from testbed_gui.panels.sweep import SweepPanel


class Stage(Enum):
    GUIDE = auto()  # There are no samples.
    BAND = auto()  # There are samples, but no packets.
    PACKETS = auto()


class Panels:
    def __init__(self, bench: Bench, errands: Errands) -> None:
        self._bench, self.stage = bench, Stage.GUIDE
        self.constellation, self.passes = ConstellationPanel(), PassesPanel()
        self.chooser = self.constellation.chooser
        self.users, self.coding, self.sweep = UsersPanel(), CodingPanel(), SweepPanel()
        self.recording, self.spectrum = RecordingPanel(bench, errands), SpectrumPanel()
        self.channel, self.motion, self.history = ChannelPanel(), MotionPanel(), HistoryPanel()
        self.picture, self.summary = PicturePanel(self.chooser.twin()), SummaryPanel()
        self.guide, self.form = Guide(is_page=True), ProfileForm()
        placed: dict[str, tuple[Panel, int]] = {
            "Constellation": (self.constellation, places.UPPER_LEFT),
            "By pass": (self.passes, places.UPPER_RIGHT),
            "Coding": (self.coding, places.UPPER_RIGHT),
            "Users": (self.users, places.UPPER_RIGHT),
            "Recording": (self.recording, places.LOWER_LEFT),
            "Spectrum": (self.spectrum, places.LOWER_LEFT),
            "Picture": (self.picture, places.LOWER_LEFT),
            "Channel": (self.channel, places.LOWER_RIGHT),
            "Channel over time": (self.motion, places.LOWER_RIGHT),
            "Errors over time": (self.history, places.LOWER_RIGHT),
            "Sweep": (self.sweep, places.UPPER_RIGHT),
            "Summary": (self.summary, places.SIDE_ABOVE),
        }
        self.drawn = {name: panel for name, (panel, _) in placed.items()}
        widgets: dict[str, tuple[QWidget, int]] = {
            "Start here": (self.guide.widget, places.UPPER_LEFT)
        }
        widgets |= {name: (panel.widget, place) for name, (panel, place) in placed.items()}
        self.arrangement = places.Arrangement(
            widgets | {"Settings": (self.form, places.SIDE_BELOW)}
        )
        self.shown: Shown | None = None
        self.offered: list[str] = []
        self._turn = 0
        self._followed: tuple[object, ...] = ()
        self.arrangement.changed.connect(self._draw_uncovered)
        self.chooser.slider.valueChanged.connect(self._draw_visible)
        self.constellation.receiver.activated.connect(self._draw_visible)

    @property
    def has_new_packet(self) -> bool:
        job = self._bench.inspected or self._bench.measured
        return job is not None and job.shown is not None and job.shown is not self.shown

    @property
    def scene(self) -> Scene:
        receiver = self.constellation.receiver.currentData() or ""
        return Scene(self._bench, self.shown, receiver, self.chooser.slider.value())

    def forget(self) -> None:
        """For another source."""
        self.stage, self.shown = Stage.GUIDE, None
        self.spectrum.forget_marker()
        self.chooser.play.setChecked(False)
        for panel in self.drawn.values():
            for plot in panel.plots:
                if plot.is_zoomed:
                    plot.reset_view()

    def draw(self, *, everything: bool) -> None:
        """The constellation, and one other panel in turn, which bounds a frame's time."""
        bench = self._bench
        job = bench.inspected or bench.measured
        # While a packet is sought, the last one stays.
        self.shown = None if job is None else job.shown or (self.shown if bench.inspected else None)
        self._follow_profile()
        self._offer()
        if everything:
            self._draw_visible()
            return
        others = [name for name in self.drawn if self.arrangement.is_showing(name)]
        if "Constellation" in others:
            others.remove("Constellation")
            self.constellation.show_scene(self.scene)
        self._turn += 1
        if others:
            self.drawn[others[self._turn % len(others)]].show_scene(self.scene)

    def draw_hidden(self) -> None:
        """They are not kept up to date, which an export needs."""
        for panel in self.drawn.values():
            panel.show_scene(self.scene)

    def _draw_visible(self, *_: object) -> None:
        for name, panel in self.drawn.items():
            if self.arrangement.is_showing(name):
                panel.show_scene(self.scene)

    def _draw_uncovered(self) -> None:
        """In a run, a panel that merely lags waits for its turn."""
        bench = self._bench
        for name, panel in self.drawn.items():
            is_current = bench.is_busy and panel.job is bench.measured
            if self.arrangement.is_showing(name) and not is_current:
                panel.show_scene(self.scene)

    def _follow_profile(self) -> None:
        """A sweep's points have receivers and passes of their own."""
        bench, job = self._bench, self._bench.measured
        is_swept = job is not None and job is bench.swept and self.shown is not None
        profile = self.shown.measurement.profile if is_swept and self.shown else bench.last_valid
        if profile is None:
            return
        is_capture = bench.source.capture is not None
        followed = profile.receivers, profile.passes, profile.users.count, is_capture
        if followed != self._followed:
            self._followed = followed
            others = receiver_choices(several_users=bool(profile.users.count)) if is_capture else []
            self.constellation.show_profile(profile, others)

    def _next_stage(self) -> Stage:
        bench, job = self._bench, self._bench.measured
        if self.shown:
            return Stage.PACKETS
        if bench.task is Task.REPLAY and job is None:
            return Stage.BAND if self.recording.file else Stage.GUIDE
        if job is None or bench.task is Task.SEND or (job.spectra is None and not bench.is_busy):
            is_kept = (
                bench.task is not Task.SEND and bool(bench.held) and self.stage is Stage.PACKETS
            )
            return Stage.PACKETS if is_kept else Stage.GUIDE
        if job.report is not None and job is not bench.swept:
            return Stage.BAND
        if self.stage is not Stage.GUIDE:  # A restart is over too soon to move the panels for.
            return self.stage
        return Stage.PACKETS if bench.task is Task.LINK else Stage.BAND

    def _offer(self) -> None:
        bench, self.stage = self._bench, self._next_stage()
        profile = self.shown.measurement.profile if self.shown else bench.last_valid
        has_packets, job = self.stage is Stage.PACKETS and profile is not None, bench.measured
        wanted = dict.fromkeys(
            ("Constellation", "By pass", "Channel", "Errors over time"), has_packets
        )
        if profile is not None and has_packets:
            wanted["Coding"], wanted["Users"] = bool(profile.frame.code), bool(profile.users.count)
            wanted["Channel over time"] = (
                profile.radio.traits.has_waveform and not profile.users.count
            )
            wanted["Picture"] = job is not None and job.picture.shape is not None
        has_samples = self.stage is not Stage.GUIDE
        wanted |= {
            "Start here": not has_samples,
            "Recording": has_samples and bench.task is Task.REPLAY,
            "Spectrum": has_samples and job is not None,
            "Sweep": bench.task is Task.LINK and (has_packets or bench.swept is not None),
            "Summary": has_samples or (bench.uses_radio and bool(bench.units)),
            "Settings": True,
        }
        before, self.offered = self.offered, [name for name, is_on in wanted.items() if is_on]
        self.arrangement.offer(self.offered, is_single=not has_packets)
        if self.offered != before:
            for name in ("Coding", "Users", "Picture"):  # Each is what its run was made for.
                if name in self.offered and name not in {*before, *self.arrangement.closed}:
                    self.arrangement.bring_forward(name)
