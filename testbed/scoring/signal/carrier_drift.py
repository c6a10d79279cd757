"""Measures how fast the carrier drifts: from frame to frame, or else within the frames."""

from scipy.special import stdtrit

_FALSE_RATE = 1e-5  # That a steady carrier is said to drift.
_DEVIATIONS = 25  # A slope is then seldom a tenth off.


class CarrierDrift:
    def __init__(self) -> None:
        self._frames, self._spare_frames = 0, -1
        self._own_hz_per_s = self._own_squares = 0.0  # Sums of what each frame alone shows.
        # Of the run in hand: its frames, and their mean time and carrier.
        self._count, self._mean_s, self._mean_hz = 0, 0.0, 0.0
        self._times = self._products = self._carriers = 0.0  # Sums of squares about those means.

    def interrupt(self) -> None:
        """After a gap, the samples no longer tell the time."""
        self._count = 0

    def add(self, time_s: float, carrier_hz: float, own_hz_per_s: float) -> None:
        """`own_hz_per_s` is what the frame alone shows, or 0."""
        self._frames, self._own_hz_per_s = self._frames + 1, self._own_hz_per_s + own_hz_per_s
        self._own_squares += own_hz_per_s**2
        self._spare_frames, self._count = self._spare_frames + bool(self._count), self._count + 1
        late_s, high_hz = time_s - self._mean_s, carrier_hz - self._mean_hz
        self._mean_s, self._mean_hz = (
            self._mean_s + late_s / self._count,
            self._mean_hz + high_hz / self._count,
        )
        share = 1 - 1 / self._count
        self._times += share * late_s**2
        self._products += share * late_s * high_hz
        self._carriers += share * high_hz**2

    def hz_per_s(self, doppler_spread_hz: float) -> float | None:
        """None unless it stands out of the frames' scatter, and of what fading alone would do."""
        if self._spare_frames > 0 and self._times:
            slope = self._products / self._times
            explained = slope * self._products
            scatter = max(self._carriers - explained, 0) / self._spare_frames
            deviations = max(-float(stdtrit(self._spare_frames, _FALSE_RATE / 2)), _DEVIATIONS)
            chance = deviations**2 * scatter
            if explained > max(chance, self._frames * doppler_spread_hz**2):
                return slope
        mostly_agree = 2 * self._own_hz_per_s**2 > self._frames * self._own_squares
        return self._own_hz_per_s / self._frames if mostly_agree and not doppler_spread_hz else None
