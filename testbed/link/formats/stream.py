"""A continuous signal with no known symbols, which is reported in blocks."""

from functools import lru_cache

from testbed.link.block import Block
from testbed.link.formats.described import DescribedFormat
from testbed.link.formats.settings import FrameSettings


class StreamFormat(DescribedFormat):
    def spanning(self, symbols: int) -> Block:
        """So many of its symbols. Any turn starts afresh with them."""
        block = _spanning(self.settings, symbols * self.settings.data_symbols // len(self.block))
        return block.block if len(block.block) == symbols else block.on_air.block


@lru_cache(maxsize=16)
def _spanning(settings: FrameSettings, symbols: int) -> DescribedFormat:
    return DescribedFormat(settings.model_copy(update={"data_symbols": symbols}))
