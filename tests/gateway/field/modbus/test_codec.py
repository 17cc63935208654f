import math
import random
import struct

import pytest

from microgrid_gateway.gateway.field.modbus.codec import NotAvailable, decode, encode, exponent_of
from microgrid_gateway.gateway.field.modbus.reads import blocks_of
from microgrid_gateway.information_model.modbus import Modbus
from microgrid_gateway.information_model.registers import FORMATS, Register, Table, terms_of

INTEGERS = [kind for kind in FORMATS if "int" in kind]


def register(text):
    return Register.parse(f"holding:0:{text}")


def span(kind):
    bits = int(kind[-2:])
    return (0, 2**bits - 1) if kind[0] == "u" else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


@pytest.mark.parametrize(
    ("text", "words", "value"),
    [
        ("int16", [0xFFFE], -2),
        ("uint16", [0xFFFE], 65534),
        ("int32", [0xFFFE, 0x1DC0], -123456),
        ("uint32 words=low_first", [0xE240, 0x0001], 123456),
        ("uint64 words=low_first", [4, 3, 2, 1], 0x0001_0002_0003_0004),
        ("float32", [0x4366, 0x8000], 230.5),
        ("float32 words=low_first", [0, 0xBF80], -1),
        ("float64", [0x3FF8, 0, 0, 0], 1.5),
    ],
)
def test_known_words(text, words, value):
    assert (decode(register(text), words), encode(register(text), value)) == (value, words)


@pytest.mark.parametrize("low_first", [False, True])
@pytest.mark.parametrize("kind", INTEGERS)
def test_an_integer_is_its_twos_complement_or_is_refused(kind, low_first):
    draw, (low, high) = random.Random(kind), span(kind)
    each = Register(Table.HOLDING, 0, kind, low_first)
    for value in [low - 1, low, high, high + 1, *(draw.randint(low - high, 2 * high) for _ in range(300))]:
        if low <= value <= high:
            words = [value >> 16 * n & 0xFFFF for n in range(each.count)][:: 1 if low_first else -1]
            assert (encode(each, value), decode(each, words)) == (words, value)
        else:
            with pytest.raises(ValueError, match="does not fit"):
                encode(each, value)


@pytest.mark.parametrize("kind", INTEGERS)
def test_a_scaled_value_comes_back_within_half_a_step_or_is_refused(kind):
    draw, (low, high) = random.Random(kind), span(kind)
    for _ in range(500):
        exponent, value = draw.randint(-4, 4), draw.choice([-1, 1]) * 10 ** draw.uniform(-3, 21)
        try:
            words = encode(register(kind), value, exponent)
        except ValueError:
            assert not low <= value / 10**exponent <= high
        else:
            back = decode(register(kind), words, exponent)
            assert back == pytest.approx(value, abs=0.5001 * 10**exponent, rel=1e-12)


@pytest.mark.parametrize("kind", ["float32", "float64 words=low_first"])
def test_any_words_are_a_finite_float_that_encodes_to_them_or_are_not_available(kind):
    draw, each = random.Random(kind), register(kind)
    for _ in range(1000):
        words = [draw.choice([0, 0x7FF0, 0xFFFF, draw.getrandbits(16)]) for _ in range(each.count)]
        top, all_ones = (words[-1], 0x7FF0) if each.low_first else (words[0], 0x7F80)
        if top & all_ones == all_ones:
            with pytest.raises(NotAvailable):
                decode(each, words)
        else:
            assert encode(each, decode(each, words)) == words


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_what_is_no_number_is_never_written(kind, value):
    with pytest.raises(ValueError, match="does not fit"):
        encode(register(kind), value)


def test_a_float_too_large_for_32_bits_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        encode(register("float32"), 1e39)


@pytest.mark.parametrize(
    ("text", "words", "value"),
    [
        ("int16 na=0x8000", [0x8000], -32768),
        ("int16 na=7,-32768", [0x8000], -32768),
        ("int32 na=0x7FFFFFFF words=low_first", [0xFFFF, 0x7FFF], 2**31 - 1),
        ("float32 na=-9999", list(struct.unpack(">2H", struct.pack(">f", -9999))), -9999),
    ],
)
def test_a_marker_is_neither_read_nor_written(text, words, value):
    with pytest.raises(NotAvailable):
        decode(register(text), words)
    with pytest.raises(ValueError, match="not available"):
        encode(register(text), value)


def test_bits_and_scale_factors():
    assert [decode(register(f"uint32 bit={n}"), [1, 4]) for n in (0, 2, 16)] == [False, True, True]
    assert decode(register("int16"), [2305], exponent_of(0xFFFF)) == 230.5
    with pytest.raises(NotAvailable):
        exponent_of(0x8000)


def test_requests_bring_every_value_whole_and_keep_the_limits():
    draw = random.Random(1)
    for _ in range(200):
        settings = Modbus(max_registers=draw.randint(4, 125), max_gap=draw.choice([0, 3, 50]))
        wanted = {
            Register(draw.choice([Table.HOLDING, Table.INPUT]), draw.randrange(200), draw.choice(INTEGERS))
            for _ in range(draw.randint(1, 60))
        }
        blocks = blocks_of(sorted(wanted, key=repr), settings)
        assert sorted((each for block in blocks for each in block.registers), key=repr) == sorted(
            wanted, key=repr
        )
        for block in blocks:
            used = sorted({address for each in block.registers for address in each.addresses})
            assert {each.table for each in block.registers} == {block.table}
            assert (used[0], used[-1] + 1) == (block.start, block.stop)
            assert block.stop - block.start <= settings.max_registers
            assert all(used[n + 1] - used[n] - 1 <= settings.max_gap for n in range(len(used) - 1))


@pytest.mark.parametrize(
    ("node", "advice"),
    [
        ("40001", "such as input:52:float32"),
        (" ", "such as input:52:float32"),
        ("holding:1", "Give it a type"),
        ("holding:400001:int16", "from 0 to 65535"),
        ("holding:65535:int32", "beyond the last address"),
        ("coil:1:int16", "no type"),
        ("holding:1:int16 swap", "options are"),
        ("holding:1:int16 na=1 na=2", "each once"),
        ("holding:1:int16 na=0x10000", "Write na"),
        ("holding:1:int16 words=little", "words=low_first"),
        ("holding:1:int16 bit=16", "from 0 to 15"),
        ("holding:1:float32 bit=1", "from an integer"),
        ("holding:1:int32 sf=2", "another register"),
        ("coil:1 + coil:2", "Only numbers"),
    ],
)
def test_a_wrong_node_is_explained(node, advice):
    with pytest.raises(ValueError, match=advice):
        terms_of(node)
