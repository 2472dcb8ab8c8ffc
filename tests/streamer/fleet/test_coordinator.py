"""What the user is told when Dask will not take a shard."""

import asyncio
from types import SimpleNamespace

import pytest

from streamer.fleet.coordinator import Shard
from streamer.fleet.hosting import Plan
from streamer.settings import Settings


@pytest.mark.parametrize(
    ("error", "status", "told"),
    [
        (TypeError("odd"), "running", True),
        (OSError(), "running", False),
        (KeyError(), "closed", False),
    ],
)
def test_a_refusal_is_told_unless_the_scheduler_is_away(tmp_path, caplog, error, status, told):
    shard = Shard(Plan("north", Settings(), tmp_path, tmp_path, "", "", None, "1"), 20)

    async def submit_once():
        def submit(*_, **__):
            running.cancel()
            raise error

        shard.client = SimpleNamespace(status=status, submit=submit)
        running = asyncio.create_task(shard.keep_running())
        await asyncio.wait([running])

    asyncio.run(submit_once())
    assert ("TypeError('odd')" in shard.status().detail) == ("cannot run" in caplog.text) == told
