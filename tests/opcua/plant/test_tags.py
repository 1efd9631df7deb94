import pytest

from mpc.config.errors import InputError
from tests.opcua.plc import site_in

NODE = "nsu=urn:plant;s={name}.X"


@pytest.mark.parametrize(
    ("signal", "keys", "raw", "si"),
    [
        ("head", {"unit": "ft", "scale": -1, "datum_m": 30}, 50, 14.76),
        ("head", {"unit": "bar", "datum_m": -12}, 1.5, 3.29574),
        ("flow", {"unit": "gpm"}, 100, 0.00630902),
        ("flow", {"unit": "L/s", "scale": 0.1}, 125, 0.0125),
        ("setting", {"unit": "Hz", "full_speed_hz": 60}, 45, 0.75),
        ("setting", {"unit": "%", "scale": 0.00625, "offset": -25}, 12000, 0.5),
    ],
)
def test_plants_units_convert_both_ways(tmp_path, signal, keys, raw, si):
    site = site_in(tmp_path, plant={"wells": {signal: {"node": NODE, **keys}}})
    tag = next(tag for tag in site.tags if tag.signal == signal)
    assert (tag.to_si(raw), tag.to_raw(si)) == pytest.approx((si, raw), rel=1e-5)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"password": "hemmelig"}, "password_file or password_env"),
        ({"endpoint": "opc.tcp://:hemmelig@127.0.0.1:4840"}, "no user or password"),
        ({"user": "mpc"}, "go together"),
        ({"certificate": "ours.der"}, "go together"),
        ({"server_certificate": "plc.der"}, "not checked"),
        ({"demand": "ns=70000;i=1"}, "not a node id"),
        ({"demand": "ns=2;g=pump"}, "not a node id"),
        ({"wells": {"flow": "ns=2;s=Flow"}}, "the same node"),
        ({"wells": {"setting": "ns=2;s=Setting"}}, "the same node"),
        ({"wells": {"flow": {"datum_m": 3}}}, "only a head"),
        ({"wells": {"flow": {"calibrated": "last spring"}}}, "not a date"),
        ({"wells": {"setting": {"full_speed_hz": 60}}}, "only with unit"),
    ],
)
def test_a_wrong_plant_table_is_refused_without_showing_a_secret(tmp_path, plant, message):
    with pytest.raises(InputError, match=message) as refusal:
        site_in(tmp_path, plant=plant)
    assert "hemmelig" not in str(refusal.value)
