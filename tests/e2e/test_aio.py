"""The client for asyncio."""
import asyncio
import signal

import numpy as np
import pytest

import farpoint
from farpoint import aio
from harness import PATIENCE, pause


def run(work):
    return asyncio.run(asyncio.wait_for(work, PATIENCE))


@pytest.mark.parametrize("name", ["Client", "Tree", "Writer", "Watch"])
def test_both_clients_have_the_same_methods(name):
    blocking, awaited = ({each for each in dir(getattr(module, name)) if each[0] != "_"}
                         for module in (farpoint, aio))
    assert blocking - {"version"} == awaited - {"begin"}


def test_calls_overlap_and_give_what_the_blocking_client_gives(shared_server, client, tree):
    points = np.random.default_rng(1).random((30_000, 3))
    awaited = aio.Client(shared_server.address)  # There is no loop yet.

    async def work():
        async with awaited:
            assert await awaited.is_serving()
            cube = await awaited.create_tree(tree, "euclidean", 3)
            assert (await cube.upsert(points)).version == 3
            with pytest.raises(farpoint.InvalidArgumentError, match="row 3") as refusal:
                await cube.upsert([[0, 0, 0]] * 3 + [[0, np.nan, 0]] * 999, batch_size=2)
            assert (refusal.value.reason, refusal.value.stored_count) == ("INVALID_POINT", 2)
            return await asyncio.gather(cube.kcenter(9), *map(cube.nearest, points[:50]))

    centers, *nearest = run(work())
    assert np.array_equal(centers.ids, client.tree(tree).kcenter(9).ids)
    assert [each.ids[0] for each in nearest] == list(range(50))


def test_a_writer_and_a_watch_outlast_a_restart(start):
    server = start()
    server.keep_address()

    def restart():
        server.kill()
        server.start()

    async def work():
        line = await aio.Client(server.address).create_tree("T", "euclidean", 1)
        inside = set()

        async def follow():
            async for change in watch:
                inside.difference_update(change.left_ids.tolist())
                inside.update(change.entered.ids.tolist())

        async with await line.watch_within(0, radius=9) as watch:
            follower = asyncio.create_task(follow())
            async with line.writer(max_bytes=2000) as writer:
                await asyncio.gather(asyncio.to_thread(restart),
                                     *(writer.put(id, [id]) for id in range(200)))
                await writer.delete(3)
            while inside != set(range(10)) - {3}:
                await asyncio.sleep(0.01)
        await follower
        assert (await line.info()).point_count == 199

    run(work())


def test_a_watch_goes_on_after_a_wait_for_it_timed_out(shared_server, tree):
    async def work():
        line = await aio.Client(shared_server.address).create_tree(tree, "euclidean", 1)
        async with await line.watch_prefix(1) as watch:
            await anext(watch)
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(anext(watch), 0.05)
            await line.upsert([5], [7])
            assert (await anext(watch)).ids.tolist() == [7]

    run(work())


def test_the_loop_goes_on_while_an_upload_stalls(start):
    server = start()
    farpoint.Client(server.address).create_tree("T", "euclidean", 1)

    async def work():
        line = await aio.Client(server.address, timeout=2).tree("T")
        pause(server.process)
        upload = asyncio.create_task(line.upsert(np.arange(50_000)))
        await asyncio.sleep(0.05)
        assert not upload.done()
        with pytest.raises(farpoint.DeadlineExceededError):
            await upload

    try:
        run(work())
    finally:
        server.process.send_signal(signal.SIGCONT)
