"""amqtt's broker, with two departures from MQTT 3.1.1 mended. It overrides private methods."""

import asyncio
from typing import Any

from amqtt.broker import Broker


class MendedBroker(Broker):  # type: ignore[misc]
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        """amqtt calls this for each new client with every other client's filters too."""
        if any(each is session for each, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    async def _initialize_client_session(self, reader: Any, writer: Any, *address: Any) -> Any:
        """amqtt notices a silent client and does nothing, so its last will would never go out."""
        handler, session = await super()._initialize_client_session(reader, writer, *address)
        session.keep_alive *= 1.5
        handler.handle_read_timeout = reader.feed_eof
        read = reader.read

        async def read_in_time(count: int = -1) -> Any:  # also in the middle of a packet
            async with asyncio.timeout(session.keep_alive or None):
                return await read(count)

        reader.read = read_in_time
        return handler, session
