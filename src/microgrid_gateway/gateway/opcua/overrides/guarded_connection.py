"""One client's socket. It takes the place of asyncua's, which buffers a chunk of any declared size."""

import asyncio
import logging
from contextlib import suppress

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import header_from_binary, uatcp_to_binary

from microgrid_gateway.gateway.opcua import limits

from .guarded_processor import GuardedProcessor

_log = logging.getLogger(__name__)

_PREFIX_BYTES = 8  # a chunk's kind and size
_SHORTEST_CHUNK_BYTES = 16
# Anyone can make the server do RSA on the event loop. So they go one at a time, and control runs in between.
_BETWEEN_STRANGERS_S = 0.002


async def serve_requests(
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    processor: GuardedProcessor,
    turnstile: asyncio.Lock,
) -> None:
    """One request at a time. One that has begun is finished even if the client hangs up."""
    try:
        while not writer.is_closing():
            prefix = await reader.readexactly(_PREFIX_BYTES)
            size = int.from_bytes(prefix[4:], "little")
            if not _SHORTEST_CHUNK_BYTES <= size <= limits.LARGEST_CHUNK_BYTES:
                raise ua.uaerrors.BadTcpMessageTooLarge
            chunk = Buffer(prefix + await reader.readexactly(size - _PREFIX_BYTES))
            if not processor.is_signed_in:
                async with turnstile:
                    await asyncio.sleep(_BETWEEN_STRANGERS_S)
            if writer.is_closing() or not await processor.process(header_from_binary(chunk), chunk):
                break
            # A client that does not take its answers gets no more, and one that is busy lets control run.
            await writer.drain()
            await asyncio.sleep(0)
    except (asyncio.IncompleteReadError, OSError):
        pass
    except ua.UaStatusCodeError as error:
        hang_up(writer, error.code)
    except Exception as error:  # asyncua would carry on, with a channel that is half set up
        _log.debug("Closing the connection of %s: %r", processor.name, error)
        hang_up(writer, ua.StatusCodes.BadSecurityChecksFailed)
    finally:
        hang_up(writer)
        await processor.close()


def hang_up(writer: asyncio.StreamWriter, code: int | None = None) -> None:
    """Does not wait for a client to take what is still unsent."""
    if code and not writer.is_closing():
        status = ua.StatusCode(code)
        with suppress(OSError):
            writer.write(uatcp_to_binary(ua.MessageType.Error, ua.ErrorMessage(status, status.doc)))
    writer.transport.abort()
