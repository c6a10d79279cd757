"""Cuts a frame out of the capture, without other signals if it then reads better."""

from functools import partial

from testbed.batches import Steps, alone
from testbed.records import record, replace
from testbed.sync.alignment import Alignment
from testbed.sync.described.reader import DescribedReader, is_beyond_doubt
from testbed.sync.described.reading import Reading
from testbed.sync.disturbance.bands import Band
from testbed.sync.disturbance.screening import screened, without_bands
from testbed.sync.sample_buffer import SampleBuffer
from testbed.sync.search.detector import Detection, Sighting
from testbed.sync.synchroniser import Sampler


@record
class Cutter:
    """Gives the coarse alignment of a frame of so many symbols, at a guess, with its margins."""

    sampler: Sampler
    buffer: SampleBuffer
    is_crowded: bool
    is_eager: bool | None = None  # How it is screened, if at all.
    rate_error: float = 0.0
    bands: tuple[Band, ...] = ()  # That are removed besides.

    def __call__(self, symbols: int, at: Detection, margin_symbols: int) -> Alignment:
        coarse = self.sampler.coarse(self.buffer, at, symbols, margin_symbols, self.rate_error)
        if self.is_eager is not None:
            coarse = screened(coarse, self.is_crowded, is_eager=self.is_eager)
        is_alike = self.bands and len(self.bands[0].levels) == coarse.antennas
        return without_bands(coarse, list(self.bands)) if is_alike else coarse

    def stills(self, reader: DescribedReader, sighting: Sighting) -> Steps[list[Reading]]:
        return reader.stills(sighting, partial(self, reader.symbols))

    def cleanest(
        self, reader: DescribedReader, sighting: Sighting, stills: list[Reading]
    ) -> tuple["Cutter", list[Reading]]:
        """Data that is not scrambled can look like a tone, and a loud part like a burst.

        So whatever stands out is removed only if the data then fits better.
        """
        best, coarse = self, stills[0].coarse

        def better(cleaning: Cutter) -> tuple[Cutter, list[Reading]]:
            cleaned = alone(cleaning.stills(reader, sighting))
            gains = cleaned[0].absolute_evidence > stills[0].absolute_evidence + 1
            return (cleaning, cleaned) if gains else (best, stills)

        for is_eager in (False, True)[: 1 + self.is_crowded]:
            if screened(coarse, self.is_crowded, is_eager=is_eager) is not coarse:
                best, stills = better(replace(self, is_eager=is_eager))
        if is_beyond_doubt(still := stills[0]):
            return best, stills
        bands = still.lock.bands_beside_known(still.coarse)
        return better(replace(best, bands=tuple(bands))) if bands else (best, stills)
