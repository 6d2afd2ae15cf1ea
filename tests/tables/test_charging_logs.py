import numpy as np
import pytest
from table_files import save

from gridnest_data.errors import InputError
from gridnest_data.readers.sessions import read_sessions
from gridnest_data.readers.settings import LogFile


@pytest.fixture
def read(tmp_path):
    return lambda text, **options: read_sessions(LogFile(file=save(tmp_path, text), **options))


def sessions(log):
    return np.column_stack([log.arrival_hour, log.stay_hours, log.energy_kwh]).tolist()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("arrival,departure,energy_kwh\n2024-01-13T18:30,2024-01-14T07:00,12.5\n", {}),
        ("Start;End;Energy (kWh)\n13.01.2024 18:30;14.01.2024 07:00;12,5\n", {}),
        ("Start Date,Start Time,End Date,End Time,kWh\n1/13/24,18:30,1/14/24,7:00,12.5\n", {}),
        ("start,end,kwh\n2024-01-13 18:30-08:00,2024-01-14 15:00Z,12.5\n", {}),
        ("start,end,kwh\n2024-01-13 17:30Z,2024-01-14 06:00Z,12.5\n", {"timezone": "Europe/Oslo"}),
        (
            "d,t,out,Wh\n2024-01-13,18:30,2024-01-14 07:00,12500\n",
            {"arrival": ["d", "t"], "departure": "OUT", "energy": "wh", "scale": 0.001},
        ),
    ],
)
def test_spellings_of_one_session(read, text, options):
    assert sessions(read(text, **options)) == [[18.5, 12.5, 12.5]]


def test_unusable_rows_are_counted_by_cause(read):
    day = "2024-01-13"
    rows = {
        f"{day} 18:00,{day} 20:00,5,7": None,
        f"soon,{day} 20:00,5,7": "an unreadable arrival",
        f"{day} 18:00,NA,5,7": "no departure",
        f"{day} 18:00,{day} 17:00,5,7": "a departure that is not after the arrival",
        f"{day} 18:00,2025-01-01 00:00,5,7": "a stay of more than 720 hours (`max_stay_hours`)",
        f"{day} 18:00,{day} 20:00,0,7": "no energy",
        f"{day} 18:00,{day} 20:00,lots,7": "an unreadable energy",
        f"{day} 18:00,{day} 20:00,50,7": "more energy than its power could deliver",
    }
    log = read("arrival,departure,energy_kwh,power_kw\n" + "\n".join(rows))
    assert (sessions(log), log.power_kw) == ([[18, 2, 5]], [7])
    assert log.rejected == {cause: 1 for cause in rows.values() if cause}
    assert "1 of 8 sessions are used" in log.notes[0]
    assert "1 with no departure (first on line 4)" in log.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n2024-01-13 18:00,2024-01-13 19:00,1\n", "which column holds the arrival"),
        ("start,end,kwh\n2024-01-13,2024-01-14,1\n", "has no time of day"),
        ("start,end,kwh\n2024-01-13 18:00,,1\n", "no usable session: 1 with no departure"),
        ("start,end,kwh\n", "no usable session"),
    ],
)
def test_a_log_that_cannot_be_used_says_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_published_logs(shared):
    norway = read_sessions(shared / "data/ev/norway_residential.csv")
    assert norway.rejected["no departure"] == 34
    assert len(norway) + sum(norway.rejected.values()) == 6878
    np.testing.assert_allclose(sessions(norway)[2], [11.55, 8 + 13 / 60, 29.87])
    path = str(shared / "data/ev/acn_caltech.csv.gz")
    caltech = read_sessions(LogFile(file=path, energy="requested_energy"))
    assert len(caltech) == 3527
    np.testing.assert_allclose(sessions(caltech)[0], [1.3125, 14 + 2031 / 3600, 60])
    assert read_sessions(path).energy_kwh[0] == 44.069
