"""A webhook and an MQTT subscriber that keep what they are sent."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import paho.mqtt.client as paho

from tests.support import wait_for


class Webhook:
    def __init__(self):
        self.status = 204
        self.attempts = 0
        self.accepted = []
        self.headers = []
        self.answering = threading.Event()
        self.answering.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = hook.status
                hook.attempts += 1
                hook.answering.wait(120)
                if status < 300:
                    hook.headers.append(self.headers)
                    hook.accepted.append(body)
                self.send_response(status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/alerts"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()


class Subscriber:
    def __init__(self, port, topic="entropulse/out/#"):
        self.messages = []
        subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, m: self.messages.append(
            (m.topic, json.loads(m.payload), m.retain)
        )
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(subscribed.is_set, "the subscription")

    def records(self, kind):
        return [record for _, record, _ in list(self.messages) if record["type"] == kind]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
