"""The `capture` section of a profile: how to read a recording. It is never stored in one."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from testbed.captures.channel_choice import ChannelSetting
from testbed.captures.datatypes import datatype_of
from testbed.captures.sent import SentSetting
from testbed.settings.section import AnyCase, Count, Number, OrNone, Section


class CaptureSettings(Section):
    datatype: Annotated[
        Annotated[str, AfterValidator(lambda name: datatype_of(name).name)] | None, OrNone
    ] = Field(None, description="A raw file's sample type, such as `cf32`, `ci16_be` or `cu8`.")
    header_bytes: Annotated[Annotated[Count, Field(ge=0, le=2**40)] | None, OrNone] = Field(
        None, description="Skips this many bytes, and reads the rest of the file as raw samples."
    )
    variable: Annotated[str | None, OrNone] = Field(
        None,
        description="Which array of a file, or which recording of an archive. Two names with a "
        "comma are I and Q.",
    )
    join: Annotated[Literal["rows", "columns", "arrays"] | None, AnyCase, OrNone] = Field(
        None,
        description="Joins a file's `rows`, `columns` or numbered `arrays` end to end, as "
        "the buffers of one stream.",
    )
    channel: ChannelSetting = Field(
        None,
        description="Which channel, row or column, from 0. A list such as `[0, 1]` names up to 8 "
        "[antennas](recordings.md#several-antennas) to combine.",
    )
    start_s: Number = Field(
        0, ge=0, le=1e9, description="The time in the recording at which to start."
    )
    duration_s: Annotated[Annotated[Number, Field(gt=0, le=1e9)] | None, OrNone] = Field(
        None, description="How long a part to read. `none` reads to the end."
    )
    swap_iq: bool = Field(False, description="Exchange I and Q.")
    sent: SentSetting = Field(
        None,
        description="[What was sent](streams.md#counting-errors) in someone else's signal: "
        "a file of symbols, bits or packed bytes, or a pattern such as `prbs-9`.",
    )
