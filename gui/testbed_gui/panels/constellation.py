"""The symbols before equalization, beside the first pass and any other."""

from PyQt5.QtWidgets import QCheckBox, QSpinBox

from testbed.profile.model import Profile
from testbed.sweeps.curves import receiver_label
from testbed.views.charts.chart import Chart
from testbed.views.charts.constellation import pass_chart, unequalized_chart
from testbed_gui.panels.panel import Panel, Scene
from testbed_gui.panels.pass_chooser import PassChooser
from testbed_gui.plotting.plot import Plot
from testbed_gui.widgets import Caption, column, narrow_choice, row


class Constellation:
    def __init__(self, name: str) -> None:
        self.plot, self.caption = Plot(name), Caption(lines=2)
        self.widget = column(self.caption, self.plot, stretched=(self.plot,))

    def show(self, chart: Chart) -> None:
        self.caption.say(f"{chart.title}\n{chart.caption}")
        self.plot.show_chart(chart)


class ConstellationPanel(Panel):
    def __init__(self) -> None:
        names = "Before equalization", "First pass", "Chosen pass"
        self.before, self.first, self.chosen = views = [Constellation(name) for name in names]
        self.plots = tuple(view.plot for view in views)
        self.receiver, self.user, self.chooser = narrow_choice(12), QSpinBox(), PassChooser()
        self.receiver.setToolTip(
            "The receiver whose passes are shown. On a recording, you may choose any other, "
            "which then runs on the packet in view."
        )
        self.user.setPrefix("User ")
        self.user.setToolTip("Whose constellation to show")
        self.density = QCheckBox("Density")
        self.density.setToolTip("Shade by how many symbols fall there, in place of points")
        thirds = tuple(view.widget for view in views)
        controls = self.receiver, self.user, *self.chooser.widgets, self.density
        self.lay_out(
            row(*thirds, stretched=thirds),
            below=(row(*controls, stretched=(self.chooser.slider,)),),
        )
        self._drawn: tuple[object, ...] = ()
        self.user.valueChanged.connect(self.redraw)
        self.density.toggled.connect(self.redraw)

    def show_profile(self, profile: Profile, others: list[str]) -> None:
        """`others` are offered beside the profile's receivers."""
        before = self.receiver.currentData()
        self.receiver.clear()
        for name in dict.fromkeys([*profile.receivers, *others]):
            self.receiver.addItem(receiver_label(name), name)
        self.receiver.setCurrentIndex(
            profile.receivers.index(before) if before in profile.receivers else 0
        )
        self.chooser.show_passes(profile.most_passes)
        self.user.setMaximum(profile.users.user_count - 1)
        self.user.setVisible(profile.users.user_count > 1)
        self.before.widget.setVisible(not profile.users.count)

    def draw(self, scene: Scene) -> None:
        shown, user, as_density = scene.shown, self.user.value(), self.density.isChecked()
        if (drawn := (*scene[1:], user, as_density)) == self._drawn:
            return
        self._drawn = drawn
        self.before.show(unequalized_chart(shown, as_density=as_density))
        for view, number in ((self.first, 1), (self.chosen, scene.pass_number)):
            view.show(pass_chart(shown, scene.receiver, number, user, as_density=as_density))
