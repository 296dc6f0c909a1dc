import asyncio
import time

from tvopt_simulators.fleet import messages
from tvopt_simulators.mqtt import publish
from tvopt_simulators.scenario import Scenario
from tvopt_stream.config.mqtt import MqttConfig
from tvopt_stream.mqtt.options import client_options


def test_a_simulator_cancelled_while_connecting_leaves_no_error_behind(mosquitto):
    options, errors = client_options(MqttConfig(url=mosquitto.url)), []

    async def cancel_early():
        asyncio.get_running_loop().set_exception_handler(lambda _, found: errors.append(found))
        for turns in range(1, 300, 3):
            frames = messages(Scenario("tag"), keys=1, start=time.time(), duration=None)
            task = asyncio.create_task(publish(frames, options))
            for _ in range(turns):
                await asyncio.sleep(0)
            task.cancel()
            await asyncio.wait([task])
            assert task.cancelled()
        mosquitto.stop()
        await asyncio.sleep(0.2)

    asyncio.run(cancel_early())
    assert errors == []
