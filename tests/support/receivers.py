"""A webhook, a mail server and an MQTT subscriber that keep what they are sent."""

import email
import email.policy
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import paho.mqtt.client as paho
from aiosmtpd.controller import Controller

from tests.support import free_port, wait_for


class Webhook:
    def __init__(self):
        self.status = 204
        """Or a function of the body."""
        self.retry_after = None
        self.attempts = []
        self.accepted = []
        self.headers = []
        self.answering = threading.Event()
        self.answering.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = hook.status(body) if callable(hook.status) else hook.status
                hook.attempts.append(time.monotonic())
                hook.answering.wait(120)
                if status < 300:
                    hook.headers.append(self.headers)
                    hook.accepted.append(body)
                self.send_response(status)
                if status >= 300 and hook.retry_after:
                    self.send_header("Retry-After", hook.retry_after)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/alerts"
        self.apprise = f"json://127.0.0.1:{self._server.server_port}/s3cret-path"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()


class MailServer:
    def __init__(self):
        self.mails = []
        self.reply = "250 OK"
        self._controller = Controller(self, "127.0.0.1", free_port(), server_hostname="localhost")
        self._controller.start()
        self.apprise = (
            f"mailto://127.0.0.1:{self._controller.port}?from=ward@example.org"
            "&to=s3cret-doctor@example.org&mode=insecure"
        )

    async def handle_RCPT(self, _server, _session, envelope, address, _options):  # noqa: N802
        envelope.rcpt_tos.append(address)
        return "550 No such user" if address.startswith("nobody") else "250 OK"

    async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
        if self.reply.startswith("2"):
            self.mails.append(
                email.message_from_bytes(envelope.content, policy=email.policy.default)
            )
        return self.reply

    def close(self):
        self._controller.stop()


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
