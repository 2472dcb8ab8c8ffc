"""Thousands of wearables on one raw socket to the benchmark's own broker, on loopback.

A client library would cost as much for each message as the monitor that is being measured.
"""

import socket
import struct
import threading
import time

import numpy as np

from entropulse import pink_noise

MODELS = 20
"""The different series. Device d sends that of device d % MODELS."""
PAST_BEATS = 4300
"""Enough to fill the windows and an hour's baselines."""
LONGEST_SECONDS = 1200
"""The sender stops by itself after this long."""

_TURN_SECONDS = 0.01
_BODY = b'{"kind": "rr", "unit": "ms", "seq": %d, "samples": [%b]}'
_CONNECT, _PUBLISH_AT_QOS_1 = 0x10, 0x32
_ACK_BYTES = 4


def _text(text: str) -> bytes:
    return struct.pack("!H", len(text)) + text.encode()


def _packet(kind: int, body: bytes) -> bytes:
    head, length = [kind], len(body)
    while length >= 128:
        head.append(length % 128 | 128)
        length //= 128
    return bytes([*head, length]) + body


def past_beats(device: int) -> int:
    """They differ, so that the devices' readings and baselines do not all fall due together."""
    return PAST_BEATS + 7 * (device % MODELS)


def intervals(model: int) -> np.ndarray:
    """In ms. One is sent each second, so they must average a second over every minute, or the
    monitor would find beats missing. Nor are two in a row equal, which could pass for a repeat."""
    x = pink_noise(past_beats(MODELS - 1) + LONGEST_SECONDS, seed=model)
    x = x - np.convolve(x, np.ones(60) / 60, "same")
    return np.round(1000 + 40 * x) + np.arange(len(x)) % 2 / 2


class Wearables:
    """Each device sends one beat a second at QoS 1, and they are spread evenly over the second."""

    def __init__(self, port: int, topics: list[str]) -> None:
        self.devices = len(topics)
        self.sent = 0
        """Messages since `start`."""
        self.beats = [0] * len(topics)
        """The same for each device."""
        self.muted: set[int] = set()
        self.cpu = 0.0
        self._topics = [_text(topic) for topic in topics]
        self.series = [[b"%.1f" % ms for ms in intervals(model)] for model in range(MODELS)]
        self._published = self._answered = 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_sending, daemon=True)
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # MQTT 3.1.1, with a clean session and no keep-alive.
        hello = _text("MQTT") + bytes([4, 2, 0, 0]) + _text("wearables")
        self._socket.sendall(_packet(_CONNECT, hello))
        assert self._socket.recv(_ACK_BYTES) == bytes([0x20, 2, 0, 0]), "the broker refused"

    def send_pasts(self) -> int:
        """Send the past of the first `MODELS` devices. Returns the number of beats."""
        pasts = [series[: past_beats(device)] for device, series in enumerate(self.series)]
        self._send([self._message(d, 0, b",".join(past)) for d, past in enumerate(pasts)])
        self._await_answers()
        return sum(map(len, pasts))

    def send_more(self, beats: int) -> int:
        """After `stop`, send every device's next beats at once. Returns how many that makes."""
        for _ in range(beats):
            self._send([self._next_message(device) for device in range(self.devices)])
        self._await_answers()
        return beats * self.devices

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def close(self) -> None:
        self.stop()
        self._socket.close()

    def _next_message(self, device: int) -> bytes:
        beat = self.series[device % MODELS][past_beats(device) + self.beats[device]]
        self.beats[device] += 1
        return self._message(device, self.beats[device], beat)

    def _message(self, device: int, seq: int, samples: bytes) -> bytes:
        self._published += 1
        packet_id = (self._published % 65_535 + 1).to_bytes(2)
        return _packet(_PUBLISH_AT_QOS_1, self._topics[device] + packet_id + _BODY % (seq, samples))

    def _send(self, messages: list[bytes]) -> None:
        """Answers are read a turn later, together: waking for each costs more than sending."""
        self._await_answers(but=len(messages))
        self._socket.sendall(b"".join(messages))

    def _await_answers(self, but: int = 0) -> None:
        while self._answered < _ACK_BYTES * (self._published - but):
            answers = self._socket.recv(65_536)
            assert answers, "the broker hung up"
            self._answered += len(answers)

    def _keep_sending(self) -> None:
        # In the order of their rows, a commit would touch fewer pages than it does in real life.
        order = np.random.default_rng(1).permutation(self.devices).tolist()
        began, turns = time.monotonic(), 0
        while not self._stop.wait(_TURN_SECONDS) and time.monotonic() < began + LONGEST_SECONDS:
            due = min(int((time.monotonic() - began) * self.devices), turns + self.devices)
            messages = []
            for turn in range(turns, due):
                if (device := order[turn % self.devices]) not in self.muted:
                    messages.append(self._next_message(device))
            turns, self.sent = due, self.sent + len(messages)
            self._send(messages)
            self.cpu = time.thread_time()
        self._await_answers()
