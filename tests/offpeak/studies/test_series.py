import contextlib
from datetime import datetime, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offpeak.studies.replay.series import read_series, read_table
from topology.errors import InputError
from topology.formats.scenario import from_document

START = datetime(2024, 3, 4, tzinfo=timezone.utc)
SCENARIO = from_document(
    {
        "switches": [{"id": "s1"}, {"id": "s2"}],
        "virtual_networks": [
            {
                "id": "red",
                "links": [
                    {"id": name, "src": "s1", "dst": "s2", "peak_mbps": 9}
                    for name in ("a", "Zürich")
                ],
            }
        ],
    }
)
CLEAN = "minute,a,Zürich\n0,1.5,2000\n30,2.25,0\n"


def read(content, zone=timezone.utc):
    data = content.encode() if isinstance(content, str) else content
    return read_series(read_table(data, "week.csv"), SCENARIO, START, zone)


def spans(content, **options):
    return [(s.start - START.timestamp(), s.seconds) for s in read(content, **options).samples]


def test_a_row_is_the_interval_that_begins_at_its_time():
    assert spans(CLEAN) == [(0, 1800), (1800, 1800)]
    assert [s.rates for s in read(CLEAN).samples] == [
        {"a": 1.5, "Zürich": 2000},
        {"a": 2.25, "Zürich": 0},
    ]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.upper(),
        "Traffic by the minute\n\n" + CLEAN.replace("\n", "\n,,\n"),
        "Exported at time,2024-03-05\n" + CLEAN,
        "minute,Zürich,a\n30,0,2.25\n0,2000,1.5\n",
        "a,Zürich,minute\n1.5,2000,0\n2.25,0,30\n",
        "Time (s),a (kb/s),Zürich [Gbps]\n0,1500,2\n1800,2250,0\n",
        "hours;a;Zürich\n0;1,5;2 Gbps\n0,5;2,25;0\n",
        "time,a,Zürich\n2024-03-04 00:00,1.5,2000\n2024-03-04T01:30:00+01:00,2.25,0\n",
        "Date;a;Zürich\n04.03.2024 00:00;1,5;2000\n04.03.2024 00:30;2,25;0\n",
        "minute,a,Remarks,Zürich\n0,1.5,2 alarms,2000\n30,2.25,,0\n",
        "timestamp,a,Zürich\n1709510400,1.5,2000\n1709512200,2.25,0\n",
        "timestamp,a,Zürich\n1709510400000,1.5,2000\n1709512200000,2.25,0\n",
    ],
)
def test_a_series_as_people_save_it_reads_as_the_clean_one(content):
    assert read(content).samples == read(CLEAN).samples


def test_local_dates_follow_daylight_saving():
    night = "time,a,Zürich\n2024-03-31 01:00,1,1\n2024-03-31 03:00,1,1\n"
    assert [seconds for _, seconds in spans(night, zone=ZoneInfo("Europe/Berlin"))] == [3600, 3600]


def test_the_hour_that_comes_twice_is_two_hours():
    night = "time,a\n" + "".join(f"2024-10-27 0{hour}:00,1\n" for hour in (1, 2, 2, 3))
    assert [seconds for _, seconds in spans(night, zone=ZoneInfo("Europe/Berlin"))] == [3600] * 4


@pytest.mark.parametrize(
    "dates",
    [("12/03/2024 12:00", "13/03/2024 00:00"), ("3/12/2024 12:00 PM", "3/13/2024 12:00 AM")],
)
def test_a_spreadsheets_dates_are_read_where_the_file_proves_their_order(dates):
    content = "time,a\n" + "".join(f"{date},1\n" for date in dates)
    assert spans(content) == [(8.5 * 86_400, 43_200), (9 * 86_400, 43_200)]


def test_a_gap_is_left_out_and_said():
    content = "minute,a,Zürich\n" + "".join(f"{m},1,1\n" for m in (0, 5, 10, 135, 140))
    assert [seconds for _, seconds in spans(content)] == [300] * 5
    assert "1 gap, 2 h in all" in read(content).warnings[0]


def test_a_link_with_no_column_runs_at_its_peak_and_that_is_said():
    series = read("minute,a\n0,1\n5,1\n")
    assert series.samples[0].rates == {"a": 1, "Zürich": 9}
    assert "no column for Zürich" in series.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("minute,a\n0,1\n", "two rows at least"),
        ("when,a\n0,1\n5,1\n", "line 1: .*named minute, second, hour or time"),
        ("time,a\n0,1\n5,1\n", "line 1: 'time' has no unit"),
        (
            "minute,Zurich\n0,1\n5,1\n",
            "line 1: unknown virtual link 'Zurich'; did you mean 'Zürich'",
        ),
        ("minute,a,A\n0,1,1\n5,1,1\n", "line 1: 'a' has two columns"),
        ("minute,a\n0,1\n0,2\n", "line 3: the same time as on line 2"),
        ("minute,a\n0,1\n5,-2\n", "line 3: column 'a': a rate cannot be negative"),
        ("minute,a\n0,1\n5,nan\n", "line 3: column 'a'"),
        ("minute,a,Zürich\n0,1,1\n5,,1\n", "line 3: column 'a': the rate is missing"),
        ("minute,a\n0,1\nTotal,1\n", "line 3: expected a time"),
        ("minute,a\n0,1\n99999999999,1\n", "line 3: .*more than a century"),
        ("date,a\n01/02/2024,1\n02/02/2024,1\n", "line 2: cannot tell the day from the month"),
        ("date,a\n2024-02-30,1\n2024-03-01,1\n", "line 2: day"),
    ],
)
def test_a_bad_series_is_refused_with_its_line_and_cause(content, message):
    with pytest.raises(InputError, match=f"week.csv: .*{message}"):
        read(content)


CELLS = st.sampled_from(
    [*'05-,;\n"a', "1,5", "1e999", "1709510400", "2024-03-04", "T25:00", " 10:00", "+99", "Gbps"]
)


@settings(max_examples=300)
@given(
    header=st.sampled_from(["minute", "time", "s"]),
    rows=st.lists(st.lists(CELLS, max_size=3).map("".join), min_size=2, max_size=4),
)
def test_no_series_crashes_the_reader(header, rows):
    with contextlib.suppress(InputError):
        series = read(f"{header},a\n" + "".join(f"{row},1\n" for row in rows))
        assert all(sample.seconds > 0 for sample in series.samples)
