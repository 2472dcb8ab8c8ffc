"""The program that `EmbeddedBroker` runs. It prints ``listening``, or the number of an error."""

import asyncio
import logging
import os
import signal
import sys
import threading


def _end_with_parent() -> None:
    """The parent holds the other end of standard input, which closes however it dies."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _serve(host: str, port: int) -> None:
    from amqtt.broker import Broker

    bind = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": {"default": {"type": "tcp", "bind": bind}}, "plugins": plugins})
    try:
        await broker.start()
    except Exception as error:
        print(getattr(error.__cause__, "errno", None), flush=True)
        return
    print("listening", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    asyncio.run(_serve(sys.argv[1], int(sys.argv[2])))
