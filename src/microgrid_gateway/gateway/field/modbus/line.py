"""One socket or serial port, on which every device behind it takes its turn.

Many devices accept only one connection, and a serial line carries one request at a time.
"""

import asyncio
import errno
import logging
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU, ModbusPDU

from microgrid_gateway.gateway.field.driver import DeviceError
from microgrid_gateway.information_model.modbus import Endpoint

# The library logs an error for each missed reply. Those are reported once, as alarms.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

# Longer than any device's timeout, so that the library's own never acts.
_NEVER_S = 3600
# RTU frames are parted by 3.5 characters of 11 bits, and by no less than 1.75 ms.
_GAP_BITS, _SHORTEST_GAP_S = 3.5 * 11, 0.00175


class _Reply(ModbusPDU):
    """As it came. The library's own decoding passes a short reply, and raises on others."""

    def __init__(self, frame: bytes) -> None:
        super().__init__()
        self.function_code, self.frame = frame[0], frame

    def x_encode(self) -> bytes:
        return self.frame[1:]

    def x_decode(self, data: bytes) -> None:
        self.frame = self.frame[:1] + data

    @classmethod
    def x_calculateRtuFrameSize(cls, data: bytes) -> int:
        return DecodePDU(is_server=False).calculateRtuFrameSize(data)


class _Undecoded(DecodePDU):
    def decode(self, frame: bytes) -> ModbusPDU:
        return _Reply(frame)


class Session:
    """A line from its opening to its loss. It is never opened again."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.lost: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.units: list[int] = []  # one for each user
        self._client = self._new_client(endpoint)
        self._client.ctx.framer.decoder = _Undecoded(is_server=False)

    async def open(self) -> None:
        try:
            # The client's own connect() hides why it failed.
            self._client.ctx.transport, _ = await self._client.ctx.call_create()
        except OSError as error:
            if error.errno == errno.EWOULDBLOCK:
                raise DeviceError("another program, such as a running gateway, holds the port") from error
            raise
        await asyncio.sleep(0)  # a serial port starts to listen in the loop's next turn

    async def exchange(self, request: ModbusPDU, timeout_s: float) -> bytes:
        """The reply's function code and data."""
        if self.lost.done():
            raise ConnectionError
        # The library would wait for the reply to a request that timed out. The Line has done so already.
        self._client.ctx.cancelled_requests.clear()
        reply = asyncio.ensure_future(self._client.execute(False, request))
        try:
            await asyncio.wait([reply, self.lost], timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
            if not reply.done():
                raise ConnectionError if self.lost.done() else TimeoutError
            frame: bytes = reply.result().frame
        except ModbusException as error:
            raise ConnectionError from error
        finally:
            reply.cancel()
        return frame

    def close(self) -> None:
        self._client.close()
        self._changed(False)

    def _changed(self, is_connected: bool) -> None:
        if not is_connected and not self.lost.done():
            self.lost.set_result(None)

    def _new_client(self, endpoint: Endpoint) -> ModbusBaseClient:
        """Without retries, which would send a write four times, and without reconnection."""
        if endpoint.port is None:
            return AsyncModbusSerialClient(
                endpoint.place,
                baudrate=endpoint.baud,
                parity=endpoint.parity,
                stopbits=endpoint.stop_bits,
                timeout=_NEVER_S,
                retries=0,
                reconnect_delay=0,
                trace_connect=self._changed,
            )
        return AsyncModbusTcpClient(
            endpoint.place,
            port=endpoint.port,
            framer=FramerType.RTU if endpoint.is_rtu else FramerType.SOCKET,
            timeout=_NEVER_S,
            retries=0,
            reconnect_delay=0,
            trace_connect=self._changed,
        )


class Line:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint, self._now_s = endpoint, asyncio.get_running_loop().time
        self._gap_s = max(_GAP_BITS / endpoint.baud, _SHORTEST_GAP_S) if endpoint.port is None else 0
        self._session: Session | None = None
        self._opening, self._turn, self._retrying = asyncio.Lock(), asyncio.Lock(), asyncio.Lock()
        self._used_s = -math.inf
        self._silent: dict[int, float] = {}  # the units that missed their last reply, and when

    async def join(self, unit: int, timeout_s: float, pause_s: float) -> Session:
        async with self._opening:
            if not self._session or self._session.lost.done():
                session = Session(self._endpoint)
                try:
                    async with asyncio.timeout(timeout_s):
                        await session.open()
                    await asyncio.sleep(pause_s)
                except BaseException:
                    session.close()
                    raise
                self._session = session
            self._session.units.append(unit)
            return self._session

    def leave(self, session: Session, unit: int) -> None:
        session.units.remove(unit)
        if not session.units:
            session.close()

    async def ask(self, session: Session, request: ModbusPDU, timeout_s: float, pause_s: float) -> bytes:
        """The timeout starts when the request is sent. One that is cancelled before then is never sent."""
        async with self._admitted(session, request.dev_id, timeout_s):
            await self._turn.acquire()
            try:
                await self._until(self._used_s + max(pause_s, self._gap_s))
            except BaseException:
                self._turn.release()
                raise
            # Once it is sent, the line is busy until the reply, even if the caller has stopped waiting.
            exchange = asyncio.create_task(self._exchange(session, request, timeout_s))
            exchange.add_done_callback(self._end_turn)
            return await asyncio.shield(exchange)

    @asynccontextmanager
    async def _admitted(self, session: Session, unit: int, timeout_s: float) -> AsyncIterator[None]:
        """Silent units are retried one at a time, with a rest between, so that the others get through."""
        if unit not in self._silent:
            yield
            return
        async with self._retrying:
            if self._any_answers(session):
                await self._until(max(self._silent.values(), default=-math.inf) + timeout_s)
            elif self._endpoint.is_rtu:
                # An RTU reply does not say which request it answers, so a late one must have gone by.
                await self._until(self._silent.get(unit, -math.inf) + timeout_s)
            yield

    async def _exchange(self, session: Session, request: ModbusPDU, timeout_s: float) -> bytes:
        unit = request.dev_id
        try:
            reply = await session.exchange(request, timeout_s)
        except TimeoutError:
            self._silent[unit] = self._now_s()
            if self._endpoint.port and not self._any_answers(session):
                session.close()  # nobody answers, so the other end may have forgotten the connection
            raise
        self._silent.pop(unit, None)
        return reply

    def _any_answers(self, session: Session) -> bool:
        return any(unit not in self._silent for unit in session.units)

    def _end_turn(self, exchange: asyncio.Task[bytes]) -> None:
        if not exchange.cancelled():
            exchange.exception()  # marks it as seen, as the caller may have gone
        self._used_s = self._now_s()
        self._turn.release()

    async def _until(self, time_s: float) -> None:
        if (wait_s := time_s - self._now_s()) > 0:
            await asyncio.sleep(wait_s)


_lines: dict[tuple[asyncio.AbstractEventLoop, Endpoint], Line] = {}


def line_to(endpoint: Endpoint) -> Line:
    for key in [key for key in _lines if key[0].is_closed()]:
        del _lines[key]
    key = asyncio.get_running_loop(), endpoint
    if key not in _lines:
        _lines[key] = Line(endpoint)
    return _lines[key]
