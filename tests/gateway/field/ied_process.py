"""A battery's IED on the `iec61850` package's server, which shares no code with our MMS client.

Run as a program with a port. It prints the port that it took, and then answers each line of JSON on its
standard input: it sets the attributes named there, and prints the commands that it has had since last asked.
"""

import asyncio
import json
import os
import sys

import iec61850

STAMP_S = 1_773_104_400  # 2026-03-10 01:00 UTC
CONTROL_MODELS = ["status-only", "direct-normal", "sbo-normal", "direct-enhanced", "sbo-enhanced"]
# Each has a meter of its own, as this server cannot change a quality while it runs.
QUALITIES = {"Bad": 0x4200, "Doubt": 0xC000, "Old": 0xC100, "Hand": 0x0020, "Test": 0x0010, "Held": 0x0008}
POSITIONS = {"Mid": 0x00, "Open": 0x40, "Shut": 0x80, "Local": 0x40}


def leaf(name, fc, kind, **value):
    value = value or {"type": "default"}
    return {"name": name, "fc": fc, "type": kind, "trg_ops": ["data_changed"], "value": value}


def structure(name, fc, *children):
    return {"name": name, "fc": fc, "type": "Constructed", "children": list(children)}


def data_object(name, *parts):
    return {
        "name": name,
        "das": [each for each in parts if "value" in each],
        "constructed_das": [each for each in parts if "children" in each],
        "sub_dos": [each for each in parts if "das" in each],
    }


def quality_and_time(fc, bits=0, clock=0x0A):
    stamp = STAMP_S.to_bytes(4) + bytes([0x80, 0, 0, clock])
    return (
        leaf("q", fc, "Quality", type="bit_string", padding=3, data=bits.to_bytes(2)),
        leaf("t", fc, "Timestamp", type="utc_time", value=stamp),
    )


def analogue(name, fc, value=0.0):
    return structure(name, fc, leaf("f", fc, "Float32", type="float32", value=value))


def measured(name, value, **flaws):
    return data_object(name, analogue("mag", "MX", value), *quality_and_time("MX", **flaws))


def control(model, value):
    """This server's structures do not nest, so Oper is declared as an object. A client cannot tell."""
    origin = structure("origin", "CO", leaf("orCat", "CO", "Enumerated"))
    kinds = {"ctlNum": "Int8U", "T": "Timestamp", "Test": "Boolean", "Check": "Check"}
    oper = data_object("Oper", value, origin, *(leaf(name, "CO", kind) for name, kind in kinds.items()))
    return leaf("ctlModel", "CF", "Enumerated", type="int", value=model), oper


def function(number, model):
    setpoint = (analogue("mxVal", "MX"), *quality_and_time("MX"), *control(model, analogue("ctlVal", "CO")))
    revert = data_object("RvrtTms", leaf("setVal", "SP", "Int32"))
    return {"class": "DWGC", "inst": str(number), "dos": [data_object("WSpt", *setpoint), revert]}


def switch(prefix, bits):
    position = leaf("stVal", "ST", "CodedEnum", type="bit_string", padding=6, data=bytes([bits]))
    attributes = (position, *quality_and_time("ST"), *control(1, leaf("ctlVal", "CO", "Boolean")))
    local = leaf("stVal", "ST", "Boolean", type="bool", value=prefix == "Local")
    objects = [data_object("Pos", *attributes), data_object("Loc", local, *quality_and_time("ST"))]
    return {"prefix": prefix, "class": "CSWI", "inst": "1", "dos": objects}


def meter(prefix, value, **flaws):
    return {"prefix": prefix, "class": "MMXU", "inst": "1", "dos": [measured("TotW", value, **flaws)]}


def model():
    mode = data_object("Mod", leaf("stVal", "ST", "Enumerated", type="int", value=1), *quality_and_time("ST"))
    nodes = [
        {"lln0": True, "dos": [mode]},
        meter("", 0.0),
        meter("Grid", 100_000.0),
        meter("Load", 100_000.0),
        meter("Adrift", 7.0, clock=0x2A),
        *(meter(prefix, 7.0, bits=bits) for prefix, bits in QUALITIES.items()),
        {"class": "DSTO", "inst": "1", "dos": [measured("UseSocPct", 50.0)]},
        # DWGC1 to DWGC4 have the control model of that number, and DWGC5 cannot be operated.
        *(function(number, number % 5) for number in range(1, 6)),
        *(switch(prefix, bits) for prefix, bits in POSITIONS.items()),
    ]
    return {"ied_name": "PCS", "lds": [{"inst": "Bat", "lns": nodes}]}


async def main(port):
    server, heard = iec61850.IedServer.from_model_spec(model()), []
    server.bind(f"127.0.0.1:{port}")

    def check(path, value, action):
        if action["is_select"]:
            heard.append(["select", path])
        if value == [666]:
            error = iec61850.IedControlError("interlocked")
            error.add_cause = "BlockedByInterlocking"
            raise error

    def operate(path, value, action):
        heard.append(["operate", path, value])
        if path.endswith("WSpt"):
            server.update_float32(f"{path}.mxVal.f", value[0])

    def write(path, value):
        heard.append(["write", path, value])
        return True

    for number in range(1, 5):
        server.on_control(
            f"Bat/DWGC{number}.WSpt", ctl_model=CONTROL_MODELS[number], check=check, operate=operate
        )
        server.on_write(f"Bat/DWGC{number}.RvrtTms.setVal", write)
    for prefix in POSITIONS:
        server.on_control(f"Bat/{prefix}CSWI1.Pos", ctl_model="direct-normal", operate=operate)
    server.add_dataset("LLN0$Power", ["Bat/MMXU1.TotW.mag.f"])
    server.add_dataset("LLN0$Charge", ["Bat/DSTO1.UseSocPct.mag.f"])
    server.register_urcb("Bat/LLN0.urcb01", dataset="LLN0$Power", trg_ops=["data_changed"])
    server.register_brcb("Bat/LLN0.brcb01", dataset="LLN0$Charge", trg_ops=["data_changed"])

    async with server:
        print(server.bound_addr.rpartition(":")[2], flush=True)
        while line := await asyncio.to_thread(sys.stdin.readline):
            for path, value in json.loads(line).items():
                server.update_float32(f"Bat/{path}", value)
            print(json.dumps([heard.pop(0) for _ in range(len(heard))]), flush=True)
        os._exit(0)  # the package can crash as the interpreter shuts down


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
