from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from microgrid_gateway.gateway.opcua.values import data_value, encoded_value, with_status_bits
from microgrid_gateway.information_model.points.point import Kind
from microgrid_gateway.information_model.points.sample import Quality, Sample

NOW = datetime(2026, 3, 10, 1, 2, 3, 456789, UTC)


@pytest.mark.parametrize("quality", Quality)
def test_the_short_cut_gives_the_bytes_that_asyncua_would(quality):
    sample = Sample(-12.5 if quality.has_value else None, quality, NOW - timedelta(seconds=1))
    assert encoded_value(Kind.FLOAT, sample, NOW) == struct_to_binary(data_value(Kind.FLOAT, sample, NOW))


@pytest.mark.parametrize("stamps", [(), (NOW,), (None, NOW), (NOW, NOW)])
def test_bits_are_added_to_the_status_alone(stamps):
    def encoded(status):
        return struct_to_binary(ua.DataValue("text", ua.StatusCode(status), *stamps))

    assert with_status_bits(encoded(0x4090_0000), 0x0480) == encoded(0x4090_0480)
