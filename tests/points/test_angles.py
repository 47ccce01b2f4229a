import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridforge.errors import InputError
from gridforge.points import parse_angle

SOUTH = -(38 + 21 / 60 + 13.14 / 3600)


@pytest.mark.parametrize(
    "text",
    [
        "-38.35365",
        "\u221238,35365",
        "-3.835365e1",
        "38.35365 S",
        "s38.35365°",
        "-38 21 13.14",
        "- 38  21  13,14",
        "-38:21:13.14",
        "38-21-13.14S",
        "38°21'13.14\"S",
        "S 38º 21\u2032 13.14\u2033",
        "38°21\u201913.14\u201d s",
        "38°21'13.14''S",
        "-38d21m13.14s",
        "38d21m13.14sS",
        "38d21m13.14S",
        "38d21'13.14\"S",
        "38°21.219'S",
        "-38 21 13.14 S",
        "S382113.14",
        "382113.14000S",
    ],
)
def test_spellings_of_one_latitude(text):
    assert parse_angle(text, axis="lat") == pytest.approx(SOUTH, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "options", "degrees"),
    [
        ("-0 30 00", {}, -0.5),
        ("38d21m36s", {}, 38.36),
        ("N365943.10100", {}, 36.995305833333333),
        ("W1053201.11900", {}, -105.533644166666667),
        ("10 59 60.000", {}, 11),
        ("-0.3", {"packed": True}, -0.5),
        ("12.299999999999999", {"packed": True}, 12.5),
        ("1e-4", {"packed": True}, 1 / 3600),
        ("12 30", {"packed": True}, 12.5),
        ("100", {"unit": 0.9}, 90),
        ("45 30 00", {"unit": 0.9}, 45.5),
        ("105.5", {"west_positive": True}, -105.5),
        ("-172", {"west_positive": True}, 172),
        ("105.5W", {"west_positive": True}, -105.5),
        ("172E", {"west_positive": True}, 172),
    ],
)
def test_angles_are_read_in_each_notation(text, options, degrees):
    assert parse_angle(text, **options) == pytest.approx(degrees, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("38 61 00", {}, "minutes of 60"),
        ("38 21 75", {}, "seconds of 60"),
        ("38.5 21 13", {}, "fraction"),
        ("-38.2N", {}, "minus sign"),
        ("38.2S", {"axis": "lon"}, "swapped"),
        ("3659.718N", {}, "DDMMSS"),
        ("38.7512", {"packed": True}, "--packed-angles"),
        ("38 -21 13 5", {}, "not an angle"),
        ("N38S", {}, "not an angle"),
        ("inf", {}, "not an angle"),
        ("1e999", {}, "not an angle"),
        ("", {}, "not an angle"),
    ],
)
@pytest.mark.usefixtures("as_flags")
def test_refusals_name_the_cause(text, options, cause):
    with pytest.raises(InputError, match=cause):
        parse_angle(text, **options)


FORMS = [
    "{sign}{d} {m} {s}.{f:05}",
    "{sign}{d}:{m:02}:{s:02}.{f:05}",
    "{d}°{m}'{s}.{f:05}\"{letter}",
    "{letter} {d} {m} {s},{f:05}",
    "{letter}{d:03}{m:02}{s:02}.{f:05}",
    "{sign}{d}.{m:02}{s:02}{f:05}",
]


@given(st.integers(0, 359), st.integers(0, 59), st.integers(0, 59), st.integers(0, 99999), st.booleans())
def test_every_form_gives_the_same_angle(d, m, s, f, west):
    expected = (d + m / 60 + (s + f / 1e5) / 3600) * (-1 if west else 1)
    for form in FORMS:
        text = form.format(d=d, m=m, s=s, f=f, sign="-" * west, letter="W" if west else "E")
        assert parse_angle(text, axis="lon", packed=True) == pytest.approx(expected, abs=1e-12)


@given(st.text("0123456789 .,:-+°'\"NSEWdms\u0663", max_size=14) | st.text(max_size=8), st.booleans())
def test_any_text_is_an_angle_or_an_input_error(text, packed):
    try:
        assert math.isfinite(parse_angle(text, packed=packed))
    except InputError as error:
        assert str(error).endswith(".")
