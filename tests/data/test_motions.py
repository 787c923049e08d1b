import re

import numpy as np
import pandas as pd
import pytest
from fragilis.data import InputError, read_motion
from fragilis.data.records.cyclic import read_cyclic_test
from fragilis.models.mechanics.shaking import measures
from helpers import public

G = 9.80665


def test_peer_records_match_their_index():
    for row in pd.read_csv(public("records/peer/index.csv")).itertuples():
        motion = read_motion(public(f"records/peer/{row.file}"))
        assert (len(motion.acceleration), motion.step) == (row.npts, row.dt_s)
        assert np.abs(motion.acceleration).max() / G == pytest.approx(row.pga_g, abs=6e-5)


def test_plain_records_match_their_published_measures():
    for row in pd.read_csv(public("records/plain/index.csv")).itertuples():
        motion = read_motion(public(f"records/plain/{row.file}"), unit="g", step=row.dt_s)
        found = measures(motion.acceleration, motion.step)
        assert found["pga"] / G == pytest.approx(row.pga_g, abs=1e-3)
        assert 100 * found["pgv"] == pytest.approx(row.pgv_cm_s, rel=0.01, abs=0.06)
        assert found["arias"] == pytest.approx(row.arias_m_s, rel=0.01, abs=6e-4)
        assert found["duration"] == pytest.approx(row.D5_95_s, abs=0.1)


OTHERS = {
    "AOM0081801241951.NS": 36.185,
    "AICH040010061330.NS2": 5.605,
    "HI.ARS1..HNE.D.20190728.160908.C.ACC.ASC": 0.300022,
    "elCentro_1559pts.AT2": 0.31882 * 100 * G,
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_records_match_their_headers_and_refuse_truncation(name, write):
    path = public(f"records/other/{name}")
    assert 100 * np.abs(read_motion(path).acceleration).max() == pytest.approx(
        OTHERS[name], rel=2e-4
    )
    lines = path.read_text().rstrip().splitlines()
    with pytest.raises(InputError, match="truncated"):
        read_motion(write("\n".join(lines[:-1])))


AT2 = (
    "PEER\nsomewhere\nACCELERATION TIME SERIES IN UNITS OF G\nNPTS= 4, DT= .0100 SEC\n "
    ".1E-01-.2E-01 .3E-01\n .4E-01"
)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (AT2, {}),
        (AT2.replace("\n", "\r\n").replace("NPTS= 4, DT= .0100 SEC", "4 0.01 NPTS, DT"), {}),
        ("time, a\n0,1\n0.01,-2\n0.02,3\n0.03,4\n", {"unit": "%g"}),
        ("# note\n0.01\n-0.02\n\n0.03\n0.04\n", {"unit": "g", "step": 0.01}),
    ],
)
def test_small_records(text, options, write):
    motion = read_motion(write(text), **options)
    np.testing.assert_allclose(
        [*motion.acceleration / G, motion.step], [0.01, -0.02, 0.03, 0.04, 0.01]
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (AT2[:-1], {}, "truncated"),
        (AT2 + " .5E-01", {}, "header states 4"),
        (AT2.replace("UNITS OF G", "UNITS OF CM/S"), {}, "not an acceleration"),
        (AT2, {"unit": "gal"}, "states g"),
        ("1\n2\n3\n", {"step": 0.01}, "its unit"),
        ("1\n2\n3\n", {"unit": "g"}, "time step"),
        ("0,1\n0,2\n0,3\n", {"unit": "g", "step": 0.01}, "decimal points"),
        ("1\nx\n3\n", {"unit": "g", "step": 0.01}, "row 2"),
    ],
)
def test_bad_records(text, options, message, write):
    with pytest.raises(InputError, match=message):
        read_motion(write(text), **options)


def test_dissipated_energies():
    energies = [
        read_cyclic_test(public(f"columns/peer_json/test_{n}.json")).energy() / 1e3
        for n in range(248, 254)
    ]
    assert energies == pytest.approx([164.1, 74.0, 62.6, 52.8, 73.5, 34.0], rel=0.01)
    for path in public("columns").glob("*.txt"):
        assert len(read_cyclic_test(path).force) == int(
            re.split(r"[\r\n]+", path.read_text())[1].split()[0]
        )


def test_failure_is_a_loss_of_strength_at_full_reach(write):
    def history(peaks):
        turns = [(0, 0)] + [
            (sign * reach, sign * force) for reach, force in peaks for sign in (1, -1)
        ]
        rows = [f"{d * s} {f * k}" for d, f in turns for s, k in ((0, 0.2), (1, 1), (0.7, 0))]
        return read_cyclic_test(write("\n".join(rows)))

    assert history([(10, 100), (20, 95), (5, 30)]).failure() is None
    broken = history([(10, 100), (20, 95), (20, 70), (30, 50)])
    assert np.abs(broken.displacement[: broken.failure()]).max() == 20


def test_a_count_above_a_plain_record_is_no_acceleration(write):
    values = "\n".join(f"{0.1 * np.sin(at):.4f}" for at in range(50))
    found = read_motion(write(f"My record\n50\n{values}"), unit="m/s2", step=0.01)
    assert (len(found.acceleration), found.acceleration.max()) == (50, 0.1)
    with pytest.raises(InputError, match="truncated"):
        read_motion(write(f"80\n{values}"), unit="m/s2", step=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_plain_records_as_people_save_them(seed, write):
    rng = np.random.default_rng(seed)
    values, (separator, mark, quote) = (
        rng.normal(0, 1, 30).round(4),
        [(",", ".", '"'), (";", ",", ""), ("\t", ",", "")][seed % 3],
    )
    rows = [
        separator.join(f"{quote}{x:.4f}{quote}".replace(".", mark) for x in (at / 50, a))
        for at, a in enumerate(values)
    ]
    text = rng.choice(["\n", "\r\n"]).join(
        ["El Centro of 1940", f"time{separator}acceleration", *rows]
    )
    found = read_motion(write(text.encode(rng.choice(["utf-8-sig", "utf-16"]))), unit="m/s2")
    np.testing.assert_allclose([found.step, *found.acceleration], [0.02, *values])
    with pytest.raises(InputError, match="row 3"):
        read_motion(write(text.replace(f"0{mark}0000", "n/a", 1)), unit="m/s2")
