"""Spend as people and ad platforms save it."""

import pytest

import transcribe as tr

GOOGLE = """Campaign report
"March 3, 2025 - March 9, 2025"
Day,Campaign,Budget,Currency code,Clicks,Avg. CPC,Cost
2025-03-03,Brand,50.00,EUR,10,1.00,"1,010.50"
2025-03-03,Total Recall,50.00,EUR,10,1.00,20.00
2025-03-06,Brand,50.00,EUR,10,1.00,30.00
 --,Total: Account, --,EUR,30,1.00,"1,060.50"
2025-03-03,Total: Account, --,EUR,20,1.00,"1,030.50"
"""
META = """Reporting starts,Reporting ends,Campaign name,Starts,Ends,Amount spent (EUR),Cost per result
2025-03-03,2025-03-11,,,,230,1
2025-03-03,2025-03-09,Spring,2025-01-01,Ongoing,140,1
2025-03-03,2025-03-09,Friends,2025-02-01,Ongoing,70,1
2025-03-10,2025-03-11,Spring,2025-01-01,Ongoing,20,1
"""


@pytest.fixture
def read(tmp_path):
    def read(text, channel, name="export.csv", **options):
        (tmp_path / name).write_text(text, "utf-8")
        series = tr.read_spend(tmp_path / name, channel, **options)
        return (
            series.start and f"{series.start:%F}",
            series.unit,
            series.times.tolist(),
            series.values.tolist(),
        )

    return read


def test_an_export_of_google_ads(read):
    assert read(GOOGLE, "Cost") == ("2025-03-03", "day", [0, 1, 2, 3], [1030.5, 0, 0, 30])
    assert read(GOOGLE, "brand")[3] == [1010.5, 0, 0, 30]
    assert read(GOOGLE, "google", "Google Ads March.csv") == read(GOOGLE, "Cost")


def test_an_export_of_meta_with_ranges_of_dates_and_a_nameless_total(read):
    assert read(META, "export") == ("2025-03-03", "day", list(range(9)), [30] * 7 + [10] * 2)
    assert read(META, "Friends")[3] == [10] * 7


@pytest.mark.parametrize(
    "text",
    [
        "week,signups,video\n2025-03-03,5,100\n2025-03-10,7,\n2025-03-17,9,1250.5\n",
        "Woche;Neu;Video\n17.03.2025;9;1.250,50 €\n10.03.2025;7;-\n03.03.2025;5;100 €\nSumme;21;1.350,50 €\n",
        "Week ending,video\n2025-03-09,100\n2025-03-16,0\n2025-03-23,1250.5\n",
        "channel,2025-03-03,2025-03-10,2025-03-17\nvideo,100,,1250.5\nradio,1,2,3\n",
        "date,medium,cost_micros\n2025-03-03,video,1e8\n2025-03-10,video,0\n2025-03-17,video,1250500000\n"
        "2025-03-17,radio,5\n",
        "from,video\n2025-03-03,120\n2025-03-03,-20\n2025-03-10,0\n2025-03-17,1250.5\n",
    ],
)
def test_layouts_of_the_same_three_weeks(read, text):
    assert read(text, "video") == ("2025-03-03", "week", [0, 1, 2], [100, 0, 1250.5])


@pytest.mark.parametrize(
    ("text", "channel", "message"),
    [
        ("week,video\n1,5\n2,n/a\n3,4\n", "video", "line 3: video is 'n/a', so the spend is unknown"),
        ("week,video\n1,5\n2,lots\n3,4\n", "video", "line 3: video must be a number"),
        ("week,video\n1,5\n2,-3\n3,4\n", "video", "video is -3 for 2"),
        ("week,video\n1,5\n2,3\n", "radio", "No column, label or file is named 'radio'"),
        ("week,currency,video\n1,EUR,5\n2,USD,3\n", "video", "mixes EUR and USD"),
        ("week,medium,cost,spend\n1,tv,5,6\n2,tv,3,4\n", "tv", "one column of money"),
        ("week,video\n03/03/2025,5\n10/03/2025,3\n", "video", "day-first"),
    ],
)
def test_what_is_unclear_is_refused(read, text, channel, message):
    with pytest.raises(tr.ProblemError, match=message):
        read(text, channel)


def test_a_channel_in_two_files_is_refused(tmp_path):
    files = [tmp_path / name for name in ("a.csv", "b.csv")]
    for each in files:
        each.write_text(GOOGLE)
    with pytest.raises(tr.ProblemError, match="could be in"):
        tr.read_spend(files, "Cost")


def test_money_beside_a_count_settles_its_commas_and_a_heading_may_end_in_its_currency(tmp_path):
    (path := tmp_path / "past.csv").write_text(
        'Week,Joined,Rewards (£)\n1,"1,220",£0.00\n2,980,"£1,000.00"\n3,"2,500",£20.00\n', "utf-8"
    )
    assert tr.read_series(path, column="Joined").values.tolist() == [1220, 980, 2500]
    assert tr.read_spend(path, "rewards").values.tolist() == [0, 1000, 20]


def test_day_numbers_a_row_of_units_and_a_label_that_is_only_alike(tmp_path):
    rows = "Day,Campaign,Clicks,Cost\n,,-,€\n46034,Video,4,10\n46035,Video copy,3,7\n46036,Video,5,30\n"
    (path := tmp_path / "ads.csv").write_text(rows, "utf-8")
    spend = tr.read_spend(path, "video")
    assert (f"{spend.start:%F}", spend.values.tolist()) == ("2026-01-12", [10, 0, 30])
    assert "The rows of 'Video copy' are not counted as video." in spend.notes
