"""The table of `--packets-csv`, with a row for each packet that was detected or lost."""

import csv
from typing import TextIO

from testbed.scoring.counting.ledger import Absence
from testbed.scoring.measurement import PacketResult
from testbed.scoring.tally import evm_of

# A longer run of missed packets takes one row, so that a wild number cannot fill the disk.
_MOST_MISSED_ROWS = 100_000


class PacketTable:
    def __init__(self, file: TextIO, pass_counts: dict[str, int]) -> None:
        columns = ["packet", "start_sample", "carrier_offset_hz", "clock_offset_ppm", "ebn0_db"]
        columns += ["evm_db", "crc_ok"]
        for name, rows in pass_counts.items():
            columns += [f"errors_{name}_pass_{row + 1}" for row in range(rows)]
        self._table = csv.DictWriter(file, columns)
        self._table.writeheader()

    def add(self, result: PacketResult) -> None:
        scored, quality = result.scored, result.quality
        row: list[object] = [
            scored.reception.number,
            f"{scored.start_sample:.1f}",
            f"{quality.carrier_offset_hz:.1f}",
            f"{quality.clock_offset_ppm:.2f}",
            f"{quality.ebn0_db:.2f}",
            f"{evm_of(next(iter(scored.scores.values())).error_power[-1]):.2f}",
            "" if scored.crc_ok is None else int(scored.crc_ok),
        ]
        for scores in scored.scores.values():
            errors = scores.bit_errors
            row += [""] * len(scores.error_power) if errors is None else errors.sum(axis=1).tolist()
        self._table.writerow(dict(zip(self._table.fieldnames, row, strict=True)))

    def add_absent(self, absence: Absence) -> None:
        if not absence.is_lost:
            return
        numbers, start = absence.numbers, "" if absence.sample is None else f"{absence.sample:.0f}"
        is_long = len(numbers) > _MOST_MISSED_ROWS
        for label in [f"{numbers[0]} to {numbers[-1]}"] if is_long else numbers or [""]:
            self._table.writerow({"packet": label, "start_sample": start, "crc_ok": absence.status})
