"""A client whose connection does not depend on the server's clock."""

from datetime import UTC, datetime

from asyncua import Client


class DeviceClient(Client):
    async def open_secure_channel(self, renew: bool = False) -> None:
        """Dates each security token by our own clock, with which asyncua compares it.

        After a renewal, answers under the old token are still due. From a device whose clock is behind they
        would look expired, and end the connection.
        """
        await super().open_secure_channel(renew)
        channel = self.uaclient.protocol._connection
        # An answer under a renewed token may have put it in use already.
        newest = (
            channel.next_security_token if channel.next_security_token.TokenId else channel.security_token
        )
        newest.CreatedAt = datetime.now(UTC)
