"""What every panel offers, and what it draws from."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from PyQt5.QtWidgets import QWidget

from testbed.views.history import History, Shown
from testbed_gui.bench import Bench
from testbed_gui.plotting.legend import Legend
from testbed_gui.plotting.plot import Plot
from testbed_gui.widgets import column, on_base
from testbed_gui.worker import Worker


class Scene(NamedTuple):
    bench: Bench
    shown: Shown | None  # The packet in view.
    receiver: str
    pass_number: int

    @property
    def history(self) -> History:
        return self.bench.measured.history if self.bench.measured else History()


class Panel(ABC):
    widget: QWidget
    plots: tuple[Plot, ...] = ()
    scene: Scene | None = None
    job: Worker | None = None  # Whose results it shows.

    def show_scene(self, scene: Scene) -> None:
        self.scene, self.job = scene, scene.bench.measured
        self.draw(scene)

    def redraw(self, *_: object) -> None:
        """After one of its own controls has changed."""
        if self.scene:
            self.draw(self.scene)

    @abstractmethod
    def draw(self, scene: Scene) -> None: ...

    def lay_out(
        self, *plotted: QWidget, above: tuple[QWidget, ...] = (), below: tuple[QWidget, ...] = ()
    ) -> None:
        """The plots above each other, then their legend, and then any controls."""
        self.legend = Legend(*self.plots)
        sheet = on_base(column(*above, *plotted, self.legend, stretched=plotted))
        if layout := sheet.layout():
            layout.setSpacing(0)
        self.widget = column(sheet, *below, stretched=(sheet,))


def stacked(upper: str, lower: str) -> tuple[Plot, Plot]:
    """Two plots over the same x, which zoom together."""
    plots = Plot(upper, labels_x=False), Plot(lower)
    plots[0].share_x(plots[1])
    return plots
