"""A SunSpec device on loopback. pysunspec2 lays out its registers and reads back what was written."""

import socketserver
import struct
import threading
from contextlib import contextmanager, suppress

from sunspec2 import mb
from sunspec2.device import get_model_def
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

SILENT, HANG_UP = "silent", "hang up"


def model(model_id, length=None, **raw):
    """A model's registers, from unscaled values. What is not given is not implemented."""
    data = b""
    for point in get_model_def(model_id)["group"]["points"][2:]:
        kind, size = point["type"], 2 * point["size"]
        if point["name"] in raw:
            data += mb.point_type_info[kind].to_data(raw.pop(point["name"]), size)
        else:
            data += mb.create_unimpl_value(kind, len=size)
    assert not raw, f"model {model_id} has no {list(raw)}"
    words = list(struct.unpack(f">{len(data) // 2}H", data))
    words = words if length is None else (words + [7] * length)[:length]
    return [model_id, len(words), *words]


def chain(*models, base=40000, end=(0xFFFF, 0)):
    words = [0x5375, 0x6E53, *(word for each in models for word in each), *end]
    return dict(enumerate(words, start=base))


class Device(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, registers, unit=1, most=125, lacking=2):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.registers, self.unit, self.most, self.lacking = registers, unit, most, lacking
        self.endpoint = f"modbus://127.0.0.1:{self.server_address[1]}"
        self.writes, self.refused, self.discarded = [], set(), set()  # by name, such as "704.WSet"
        self.busy = set()  # the ids of models that cannot be read
        self.after_read = lambda: None

    def names(self):
        names, address = {}, min(self.registers) + 2
        while (model_id := self.registers[address]) != 0xFFFF:
            at = address
            for point in get_model_def(model_id)["group"]["points"]:
                names[at] = f"{model_id}.{point['name']}"
                at += point["size"]
            address += 2 + self.registers[address + 1]
        return names

    def set(self, name, word):
        self.registers[next(at for at, each in self.names().items() if each == name)] = word & 0xFFFF

    def peer(self):
        """The device as pysunspec2's client finds it."""
        client = SunSpecModbusClientDeviceTCP(self.unit, "127.0.0.1", self.server_address[1], timeout=30)
        client.scan()
        client.close()
        return client

    def shows(self, model_id, *names):
        points = self.peer().models[model_id][0].points
        return [points[name].cvalue for name in names]

    def answer(self, unit, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        if unit != self.unit:
            return bytes([function | 0x80, 11])
        if function == 3:
            if self.busy and self.names().get(address) in {f"{each}.ID" for each in self.busy}:
                return bytes([0x83, 6])
            words = [self.registers.get(at) for at in range(address, address + count)]
            self.after_read()
            if count > self.most:
                return bytes([0x83, 3])
            if None in words:
                return bytes([0x83, self.lacking]) if isinstance(self.lacking, int) else self.lacking
            return struct.pack(f">BB{count}H", 3, 2 * count, *words)
        name = self.names()[address]
        if name in self.refused:
            return bytes([function | 0x80, 3])
        self.writes.append(name)
        if name not in self.discarded:
            words = [count] if function == 6 else struct.unpack(f">{count}H", request[6:])
            self.registers.update(enumerate(words, start=address))
        return request[:5]


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            while len(head := self.rfile.read(7)) == 7:
                transaction, _, length, unit = struct.unpack(">HHHB", head)
                reply = self.server.answer(unit, self.rfile.read(length - 1))
                if reply == HANG_UP:
                    return
                if reply != SILENT:
                    self.wfile.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)


@contextmanager
def serving(registers, **quirks):
    with Device(registers, **quirks) as device:
        threading.Thread(target=device.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield device
        finally:
            device.shutdown()


def common(maker="Acme"):
    return model(1, Mn=maker, Md="One")


def meter(**raw):
    return model(203, **{"W": -1234, "W_SF": 1, "TotWhImp": 70_000, "TotWh_SF": 1} | raw)


def array(maker="Acme", **raw):
    """100 kW, giving 42 kW, with a limit in whole percent."""
    return chain(
        common(maker),
        model(103, **{"W": 4200, "W_SF": 1, "St": 4} | raw),
        model(121, WMax=10_000, WMax_SF=1),
        model(123, WMaxLimPct=100, WMaxLimPct_SF=0, WMaxLim_Ena=0, WMaxLimPct_RvrtTms=0),
    )


IN_WATTS = {"WSet": 999, "WSetRvrt": 999, "WSet_SF": 1, "WSetMod": 0}
IN_PERCENT = {"WSetPct": -1000, "WSetPctRvrt": 500, "WSetPct_SF": -1, "WSetMod": 0}
TIMER = {"WSetRvrtTms": 0, "WSetEnaRvrt": 0}


def battery_704(**controls):
    """Rated 250 kW and set to 200 kW, charging with 30 kW at 61.5 %."""
    return chain(
        common(),
        model(701, W=-3000, W_SF=1, InvSt=3),
        model(702, WMaxRtg=25_000, WMax=20_000, W_SF=1),
        model(704, WSetEna=0, **controls or IN_WATTS | TIMER),
        model(713, SoC=615, Pct_SF=-1, Sta=0),
        model(715, LocRemCtl=0),
    )


def battery_124(*more, kw=200):
    """With its window wide open."""
    rates = {"OutWRte": 10_000, "InWRte": 10_000, "InOutWRte_SF": -2, "InOutWRte_RvrtTms": 0}
    state = {"StorCtl_Mod": 0, "ChaGriSet": 0, "ChaState": 615, "ChaState_SF": -1}
    storage = model(124, WChaMax=100 * kw, WChaMax_SF=1, **rates, **state)
    return chain(common(), model(103, W=-3000, W_SF=1, St=4), storage, *more)
