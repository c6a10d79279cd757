"""Where the panels lie. Each has a place among six groups of tabs, or a window of its own."""

from collections.abc import Collection
from functools import partial

from PyQt5.QtCore import QPoint, QSettings, Qt, pyqtSignal
from PyQt5.QtGui import QCloseEvent, QResizeEvent
from PyQt5.QtWidgets import QMenu, QSplitter, QTabWidget, QWidget

from testbed_gui.widgets import once_settled

PLACES = (
    "Upper left",
    "Upper right",
    "Lower left",
    "Lower right",
    "Side, above",
    "Side, below",
    "A window of its own",
)
UPPER_LEFT, UPPER_RIGHT, LOWER_LEFT, LOWER_RIGHT, SIDE_ABOVE, SIDE_BELOW, APART = range(7)
# In less room, four plots at once cannot be read, so they share one group of tabs.
_ROOMY_PIXELS = 1080, 610
_TALL_PIXELS = 900  # The side then holds the whole summary above the settings.
_SIDE_LETTERS = 42
_SETTLE_MS = 15  # A new layout takes several rounds, and painting each would stall the window.


class _Apart(QTabWidget):
    closed = pyqtSignal()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self.closed.emit()


class Arrangement(QSplitter):
    changed = pyqtSignal()

    def __init__(self, panels: dict[str, tuple[QWidget, int]]) -> None:
        """Each panel comes with its usual place."""
        super().__init__()
        self._panels = panels
        self._settled = once_settled(self, _SETTLE_MS, lambda: self.setUpdatesEnabled(True))
        self.places = {name: place for name, (_, place) in panels.items()}
        self.closed: set[str] = set()
        self.enlarged: str | None = None
        self._offered: Collection[str] = ()
        self._is_single = self._is_cramped = self._is_tall = False
        self._listed: list[list[str]] = [[] for _ in PLACES]
        self._groups = [QTabWidget() for _ in range(APART)]
        # As a splitter's own child, it would be laid out as one of its parts.
        self._groups.append(apart := _Apart(self._groups[0]))
        apart.setWindowFlag(Qt.WindowType.Window)
        apart.setWindowTitle("Iterated-decision testbed")
        apart.resize(800, 560)
        apart.closed.connect(self._bring_back)
        for place, group in enumerate(self._groups):
            self._prepare(group, place)
        groups, down = self._groups, Qt.Orientation.Vertical
        upper, lower = (_split(Qt.Orientation.Horizontal, *groups[n : n + 2]) for n in (0, 2))
        plots, side = _split(down, upper, lower), _split(down, *groups[SIDE_ABOVE:APART])
        self._splitters = [upper, lower, plots, side, self]
        for stretch, part in enumerate((side, plots)):  # Extra room goes to the plots.
            self.insertWidget(0, part)
            self.setStretchFactor(0, stretch)
        self.setChildrenCollapsible(False)
        self.setMinimumSize(640, 240)
        self.reset()

    def _prepare(self, group: QTabWidget, place: int) -> None:
        group.setDocumentMode(True)
        group.setMinimumSize(200, 110)
        group.hide()
        group.currentChanged.connect(lambda _: self.changed.emit())
        group.tabBarDoubleClicked.connect(partial(self._enlarge_tab, place))
        if (bar := group.tabBar()) is not None:
            bar.setToolTip("Double-click to enlarge. Right-click to move or close.")
            bar.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
            bar.customContextMenuRequested.connect(partial(self._offer_menu, place))

    def reset(self) -> None:
        self.places = {name: place for name, (_, place) in self._panels.items()}
        self.closed, self.enlarged = set(), None
        side = _SIDE_LETTERS * self.fontMetrics().horizontalAdvance("0")
        usual = (
            (6000, 4000),
            (6000, 4000),
            (4800, 5200),
            (5000, 5000),
            (max(self.width() - side, 1), side),
        )
        for splitter, sizes in zip(self._splitters, usual, strict=True):
            splitter.setSizes(sizes)
        self._arrange()

    def offer(self, names: Collection[str], *, is_single: bool) -> None:
        """Only these panels are shown, and if it `is_single` only one at a time."""
        if (names, is_single) != (self._offered, self._is_single):
            self._offered, self._is_single = names, is_single
            self._arrange()

    def is_showing(self, name: str) -> bool:
        return self._panels[name][0].isVisible()

    def bring_up(self, name: str) -> None:
        self.closed.discard(name)
        self.enlarged = self.enlarged and name
        self._arrange()
        self.bring_forward(name)

    def bring_forward(self, name: str) -> None:
        """Among its tabs, if it is open."""
        for group, names in zip(self._groups, self._listed, strict=True):
            if name in names:
                group.setCurrentIndex(names.index(name))

    def close_panel(self, name: str) -> None:
        self.closed.add(name)
        self._arrange()

    def move_panel(self, name: str, place: int) -> None:
        self.places[name] = place
        self.bring_up(name)

    def enlarge(self, name: str) -> None:
        """Or give the others their room back."""
        self.enlarged = None if self.enlarged else name
        self.bring_up(name)

    def remember(self, memory: QSettings) -> None:
        memory.setValue("layout/closed", "|".join(sorted(self.closed)))
        for name, place in self.places.items():
            memory.setValue(f"layout/places/{name}", PLACES[place])
        for index, splitter in enumerate(self._splitters):
            memory.setValue(f"layout/sizes{index}", splitter.saveState())

    def recall(self, memory: QSettings) -> None:
        self.closed = set(str(memory.value("layout/closed", "")).split("|")) & self.places.keys()
        for name in self.places:
            if (place := memory.value(f"layout/places/{name}")) in PLACES:
                self.places[name] = PLACES.index(place)
        for index, splitter in enumerate(self._splitters):
            if memory.contains(key := f"layout/sizes{index}"):
                splitter.restoreState(memory.value(key))
        self._arrange()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        # By the window, so that a message at its foot does not move the panels about.
        size = (self.window() or self).size()
        is_cramped = size.width() < _ROOMY_PIXELS[0] or size.height() < _ROOMY_PIXELS[1]
        is_tall = size.height() >= _TALL_PIXELS
        if (is_cramped, is_tall) != (self._is_cramped, self._is_tall):
            self._is_cramped, self._is_tall = is_cramped, is_tall
            self._arrange()

    def _place_of(self, name: str) -> int:
        place = self.places[name]
        if place < SIDE_ABOVE and (self._is_single or self._is_cramped):
            return UPPER_LEFT
        return SIDE_ABOVE if place == SIDE_BELOW and not self._is_tall else place

    def _arrange(self) -> None:
        shown = [name for name in self._panels if name in self._offered and name not in self.closed]
        if self.enlarged not in shown:
            self.enlarged = None
        wanted = [[name for name in shown if self._place_of(name) == n] for n in range(len(PLACES))]
        self.blockSignals(True)
        self.setUpdatesEnabled(False)
        self._settled.start()
        for group, listed, names in zip(self._groups, self._listed, wanted, strict=True):
            for name in [each for each in listed if each not in names]:
                group.removeTab(listed.index(name))
                listed.remove(name)
        for group, listed, names in zip(self._groups, self._listed, wanted, strict=True):
            for index, name in enumerate(names):
                if name not in listed:
                    group.insertTab(index, self._panels[name][0], name)
                    listed.insert(index, name)
                    group.setCurrentIndex(group.currentIndex() if index else 0)
        seen = [
            bool(names) and (self.enlarged in (None, *names) or place == APART)
            for place, names in enumerate(wanted)
        ]
        for group, is_seen in zip(self._groups, seen, strict=True):
            group.setVisible(is_seen)
        parts = seen[:2], seen[2:4], seen[:4], seen[4:6]
        for splitter, groups in zip(self._splitters, parts, strict=False):
            splitter.setVisible(any(groups))
        self.blockSignals(False)
        self.changed.emit()

    def _enlarge_tab(self, place: int, tab: int) -> None:
        if tab >= 0:
            self.enlarge(self._listed[place][tab])

    def _bring_back(self) -> None:
        for name, (_, usual) in self._panels.items():
            if self.places[name] == APART:
                self.places[name] = usual
        self._arrange()

    def _offer_menu(self, place: int, point: QPoint) -> None:
        if (bar := self._groups[place].tabBar()) is None or (tab := bar.tabAt(point)) < 0:
            return
        name, menu = self._listed[place][tab], QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction(
            "Show all panels" if self.enlarged else "Enlarge", partial(self.enlarge, name)
        )
        menu.addMenu(moves := QMenu("Move to", menu))
        for index, text in enumerate(PLACES):
            moves.addAction(text, partial(self.move_panel, name, index))
        menu.addAction("Close", partial(self.close_panel, name))
        menu.popup(bar.mapToGlobal(point))


def _split(direction: Qt.Orientation, *parts: QWidget) -> QSplitter:
    splitter = QSplitter(direction)
    splitter.setChildrenCollapsible(False)
    for part in parts:
        splitter.addWidget(part)
    return splitter
