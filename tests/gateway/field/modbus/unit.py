"""A Modbus server written from the specification, without pymodbus, that can be late, short and wrong."""

import asyncio
import os
import struct
import tty
from contextlib import asynccontextmanager, suppress

from microgrid_gateway.gateway.field.modbus.driver import ModbusDriver
from microgrid_gateway.information_model.connections import Device

TABLES = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    15: "coil",
    16: "holding",
}
POWER, SOC = "ESS1/MMXU1.TotW.mag.f", "ESS1/DSTO1.UseSocPct.mag.f"
SETPOINT, REVERT = "ESS1/DWGC1.WSpt.mxVal.f", "ESS1/DWGC1.RvrtTms.setVal"
FLAG, HEARTBEAT = "EMS/DPMC1.SchdVld.stVal", "EMS/DPMC1.Hb.stVal"


class Unit:
    """Each table is a dict by address. An address that is absent is refused."""

    def __init__(self, **tables):
        self.tables = {name: dict(tables.get(name, {})) for name in TABLES.values()}
        self.holding, self.input, self.coil = (self.tables[name] for name in ("holding", "input", "coil"))
        self.reads, self.writes, self.functions = [], [], []
        self.read_only, self.write_only = set(), set()
        self.after_request = lambda: None
        self.distort = lambda reply: reply  # None is no reply
        self.held = None  # an event for which the reply waits

    async def answer(self, request):
        reply = self.distort(self._carry_out(request))
        self.after_request()
        if self.held:
            await self.held.wait()
        return reply

    def _carry_out(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        table, refusal = self.tables[TABLES[function]], bytes([function | 0x80, 2])
        self.functions.append(function)
        if function <= 4:
            self.reads.append((TABLES[function], address, count))
            wanted = range(address, address + count)
            if any(each not in table or each in self.write_only for each in wanted):
                return refusal
            if function <= 2:
                bits = sum(table[each] << n for n, each in enumerate(wanted))
                data = bits.to_bytes((count + 7) // 8, "little")
            else:
                data = b"".join(table[each].to_bytes(2) for each in wanted)
            return bytes([function, len(data)]) + data
        if function in (5, 6):
            words = [int(count == 0xFF00) if function == 5 else count]
        elif function == 15:
            words = [int.from_bytes(request[6:], "little") >> n & 1 for n in range(count)]
        else:
            words = list(struct.unpack(f">{count}H", request[6:]))
        if address in self.read_only or any(address + n not in table for n in range(len(words))):
            return refusal
        table.update(enumerate(words, address))
        self.writes.append((address, *words))
        return request[:5]


class Server:
    def __init__(self, units):
        self.units, self.connections, self.writers = units, 0, []
        self.frame = lambda frame: frame  # changes a whole frame on its way out
        self.endpoint = None

    async def talk_tcp(self, reader, writer):
        self.connections += 1
        self.writers.append(writer)
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                transaction, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                request = await reader.readexactly(length - 1)
                if unit in self.units and (reply := await self.units[unit].answer(request)):
                    writer.write(
                        self.frame(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)
                    )
        writer.close()

    async def talk_rtu(self, reader, send):
        with suppress(asyncio.IncompleteReadError, OSError):
            while True:
                frame = await reader.readexactly(8)
                if frame[1] in (15, 16):
                    frame += await reader.readexactly(frame[6] + 1)
                assert frame == with_crc(frame[:-2])
                if frame[0] in self.units and (reply := await self.units[frame[0]].answer(frame[1:-2])):
                    send(self.frame(with_crc(frame[:1] + reply)))

    def drop(self):
        for writer in self.writers:
            writer.close()


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return frame + crc.to_bytes(2, "little")


@asynccontextmanager
async def over_tcp(units, rtu_frames=False):
    server, talks = Server(units), []

    def accept(reader, writer):
        if rtu_frames:
            server.writers.append(writer)
        talk = server.talk_rtu(reader, writer.write) if rtu_frames else server.talk_tcp(reader, writer)
        talks.append(asyncio.create_task(talk))

    listener = await asyncio.start_server(accept, "127.0.0.1", 0)
    server.port = listener.sockets[0].getsockname()[1]
    server.endpoint = f"modbus{'-rtu-tcp' * rtu_frames}://127.0.0.1:{server.port}"
    try:
        yield server
    finally:
        listener.close()
        server.drop()
        for talk in talks:
            talk.cancel()
        await asyncio.gather(*talks, return_exceptions=True)


@asynccontextmanager
async def over_serial(units, port=None):
    """On a pseudo-terminal of its own, or on one end of a pair that is given."""
    server, reader, loop = Server(units), asyncio.StreamReader(), asyncio.get_running_loop()
    ends = [os.open(port, os.O_RDWR | os.O_NOCTTY)] if port else os.openpty()
    tty.setraw(ends[-1])
    server.endpoint = f"modbus-rtu://{os.ttyname(ends[-1])}?baud=115200"
    loop.add_reader(ends[0], lambda: reader.feed_data(os.read(ends[0], 512)))
    talk = asyncio.create_task(server.talk_rtu(reader, lambda frame: os.write(ends[0], frame)))
    try:
        yield server
    finally:
        talk.cancel()
        loop.remove_reader(ends[0])
        for end in ends:
            os.close(end)


def device(endpoint, points, **keys):
    bindings = {ref: {"node": each} if isinstance(each, str) else each for ref, each in points.items()}
    return Device(**{"name": "unit", "endpoint": endpoint, "timeout_s": 20, "points": bindings} | keys)


@asynccontextmanager
async def connected(server, points, **keys):
    """``points`` are bindings or nodes by reference, or a list of nodes to read."""
    if isinstance(points, list):
        points = {f"Load{n}/MMXU1.TotW.mag.f": node for n, node in enumerate(points)}
    driver = ModbusDriver(device(server.endpoint, points, **keys))
    # A patient driver opens the line, so that a short timeout cannot fail that on a busy machine.
    opener = ModbusDriver(device(server.endpoint, points, **keys | {"timeout_s": 20}))
    await opener.connect()
    await driver.connect()
    await opener.close()
    try:
        yield driver
    finally:
        await driver.close()


async def values(driver, *nodes):
    return [reading.value for reading in await driver.read(nodes)]
