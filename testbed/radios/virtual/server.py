"""Speaks iiod's text protocol, as libiio 0.x does, on 127.0.0.1 alone."""

import errno
import math
import socket
import threading
import time
from contextlib import suppress
from socketserver import StreamRequestHandler, ThreadingTCPServer

from testbed.errors import DeviceError
from testbed.radios.virtual.description import ADC, DAC, context_xml
from testbed.radios.virtual.device import VirtualPluto

_MOST_LINE_BYTES = 1024
_MOST_VALUE_BYTES = 1 << 16
_MOST_BUFFER_SAMPLES = 1 << 24
_SAMPLE_BYTES = 4
# A mask has a bit for the I and for the Q of each channel.
_CHANNELS = {"00000003": (0,), "0000000c": (1,), "0000000f": (0, 1)}
_LEAVING_S = 0.5  # A closed socket is noticed later than a released USB interface would be.


class IiodServer(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, unit: VirtualPluto, port: int) -> None:
        self.unit = unit
        # By device, those who have its buffer open, and whether each asked for a cyclic one.
        self.buffer_users: dict[str, dict[_Connection, bool]] = {ADC: {}, DAC: {}}
        self.closed_s = {ADC: -math.inf, DAC: -math.inf}  # When each buffer was last closed.
        self.contexts: set[_Connection] = set()
        self.timeout_s = math.inf  # As in iiod, the last client to set it does so for all.
        self.lock = threading.Lock()
        self.connections: set[socket.socket] = set()
        try:
            super().__init__(("127.0.0.1", port), _Connection)
        except OSError as error:
            raise DeviceError(f"cannot serve on port {port}: {error.strerror}") from error
        self.uri = f"ip:127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def close(self) -> None:
        self.unit.unplugged.set()
        self.shutdown()
        self.server_close()
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


class _Connection(StreamRequestHandler):
    """libiio opens one for attributes, and one more for each buffer."""

    server: IiodServer
    disable_nagle_algorithm = True

    def handle(self) -> None:
        self._unit = self.server.unit
        self._buffer_samples, self._mask = 0, ""
        self.server.connections.add(self.connection)
        try:
            with suppress(ConnectionError):
                while self._serve_line():
                    pass
        finally:
            self.server.connections.discard(self.connection)
            self.server.contexts.discard(self)
            for device in filter(self._uses, (ADC, DAC)):
                # Over USB, nothing tells iiod that a client was killed.
                self._close(device, plays_on=self._unit.build.is_on_usb)

    def _serve_line(self) -> bool:
        line = self.rfile.readline(_MOST_LINE_BYTES)
        words = line.decode("ascii", "replace").split()
        if self._unit.is_frozen:
            self._unit.unplugged.wait()
        if not line or words[:1] == ["EXIT"] or self._unit.unplugged.is_set():
            return False
        try:
            if words:
                self._serve(words)
        except ConnectionError:
            raise
        except OSError as error:
            self._reply(-(error.errno or errno.EIO))
        except ValueError:
            self._reply(-errno.EINVAL)
        return True

    def _serve(self, words: list[str]) -> None:
        match words:
            case ["PRINT"]:
                self._take_context()
                self._reply_text(context_xml(self._unit.serial, self._unit.build))
            case ["VERSION"]:
                self._reply("0.24.virtual")
            case ["TIMEOUT", milliseconds]:
                self.server.timeout_s = int(milliseconds) / 1000 or math.inf
                self._reply(0)
            case ["GETTRIG", _]:
                self._reply(-errno.ENOENT)
            case ["READ", *place, name]:
                self._reply_text(self._unit.read(tuple(place), name) + "\0")
            case ["WRITE", *place, name, length]:
                value = self._take(_bounded(length, _MOST_VALUE_BYTES))
                self._unit.write(tuple(place), name, value.decode().rstrip("\0"))
                self._reply(length)
            case ["SET", device, "BUFFERS_COUNT", count] if device in (ADC, DAC):
                self._set_buffer_count(device, _bounded(count, 64))
                self._reply(0)
            case ["OPEN", device, samples, mask, *flags] if device in (ADC, DAC):
                self._open(device, _bounded(samples, _MOST_BUFFER_SAMPLES), mask, "CYCLIC" in flags)
                self._reply(0)
            case ["CLOSE", device]:
                if not self._uses(device):
                    raise OSError(errno.EBADF, device)
                self._close(device, plays_on=False)
                self._reply(0)
            case ["READBUF", device, length] if self._uses(device) and device == ADC:
                self._read_buffer(int(length))
            case ["WRITEBUF", device, length] if self._uses(device) and device == DAC:
                size = _bounded(length, _SAMPLE_BYTES * _MOST_BUFFER_SAMPLES)
                self._reply(0)
                cyclic = self.server.buffer_users[DAC][self]
                self._unit.send(self._take(size), _CHANNELS[self._mask], cyclic=cyclic)
                self._reply(size)
            case _:
                self._reply(-errno.EINVAL)

    def _set_buffer_count(self, device: str, count: int) -> None:
        """While a buffer is open the count stays. Only an old iiod says so."""
        is_open, freeing_s = bool(self.server.buffer_users[device]), self._unit.build.freeing_s
        if freeing_s and (is_open or time.monotonic() < self.server.closed_s[device] + freeing_s):
            raise OSError(errno.EBUSY, device)
        if not is_open:
            self._unit.kernel_buffers[device] = count

    def _take_context(self) -> None:
        if self._unit.build.is_on_usb:
            end_s = time.monotonic() + _LEAVING_S
            while self.server.contexts - {self}:
                if time.monotonic() > end_s:
                    raise OSError(self._unit.build.busy_errno, "context")
                time.sleep(0.005)
        self.server.contexts.add(self)

    def _uses(self, device: str) -> bool:
        return self in self.server.buffer_users.get(device, ())

    def _open(self, device: str, samples: int, mask: str, cyclic: bool) -> None:
        """Clients share a buffer unless it is cyclic. It starts afresh as each comes or goes."""
        if mask not in _CHANNELS or max(_CHANNELS[mask]) >= self._unit.build.channels:
            raise ValueError(mask)
        with self.server.lock:
            users = self.server.buffer_users[device]
            if users and (cyclic or any(users.values())):
                raise OSError(errno.EBUSY, device)
            users[self], self._buffer_samples, self._mask = cyclic, samples, mask
            self._restart(device)

    def _close(self, device: str, *, plays_on: bool) -> None:
        with self.server.lock:
            del self.server.buffer_users[device][self]
            self.server.closed_s[device] = time.monotonic()
            self._restart(device, plays_on=plays_on)

    def _restart(self, device: str, *, plays_on: bool = False) -> None:
        if device == DAC:
            self._unit.attributes.is_buffer_selected = bool(self.server.buffer_users[DAC])
            if not plays_on:
                self._unit.stop_buffer()
        else:
            sizes = (each._buffer_samples for each in self.server.buffer_users[ADC])
            self._unit.queue_buffers(max(sizes, default=None))

    def _read_buffer(self, length: int) -> None:
        channels = _CHANNELS[self._mask]
        if length != _SAMPLE_BYTES * self._buffer_samples * len(channels):
            raise ValueError(length)
        data = self._unit.receive(self._buffer_samples, channels, self.server.timeout_s)
        self._reply(f"{len(data)}\n{self._mask}")
        self.wfile.write(data)

    def _take(self, count: int) -> bytes:
        data = self.rfile.read(count)
        if len(data) < count:
            raise ConnectionAbortedError
        return data

    def _reply(self, line: object) -> None:
        self.wfile.write(f"{line}\n".encode())

    def _reply_text(self, text: str) -> None:
        self._reply(f"{len(text.encode())}\n{text}")


def _bounded(word: str, most: int) -> int:
    if not 1 <= int(word) <= most:
        raise ValueError(word)
    return int(word)
