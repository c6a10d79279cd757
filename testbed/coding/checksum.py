"""The CRC-32 that ends a header and a payload."""

import zlib

CRC_BYTES = 4


def with_crc(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(CRC_BYTES, "big")


def crc_holds(checked: bytes) -> bool:
    return with_crc(checked[:-CRC_BYTES]) == checked
