import warnings

import pandas as pd
import pytest

import kronmix as km

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")


def ranks_read(ordered, listed, wide=False, **options):
    """Each occasion's true rank, in the order read from a table that lists them as `listed`."""
    rows = [(unit, when, ordered.index(when) + 100 * unit) for unit in (0, 1) for when in listed]
    frame = pd.DataFrame(rows, columns=["id", "occasion", "x"])
    if wide:
        frame = frame.pivot(index="id", columns="occasion", values="x")[listed].add_prefix("x_")
        options["wide"] = "x_{occasion}"
    return km.from_frame(frame, variables=None if wide else "x", **options).values[0, :, 0].tolist()


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        "baseline_arm_1|week_2_arm_1|month_1_arm_1",
        "Baseline (Arm 1: Drug)|Week 12 (Arm 1: Drug)|1 Year (Arm 1: Drug)",
        "baseline|6m|12m|2y",
        "BL|W4|W12|M6|Y1",
        "Screening|Day -7|Baseline|Day 3|Week 2|End of Study",
        "enrollment|6_week_visit|3_month_visit|12_month_followup",
        "pre-op|2 weeks post-op|3 months post-op|1 year post-op",
        "Pre-treatment|Mid-treatment|Post-treatment|6-month follow-up|12-month follow-up",
        "2 weeks before|baseline|30 min|2 hours|1 day",
        "first visit|second visit|third visit|fourth visit",
        "1. Intake|2. Home|3. Clinic",
        "Nov-19|Dec-19|Jan-20|Feb-20",
        "Jul-98|Jan-99|Jul-99|Jan-00",
        "Jan-18|Jul-18|Jan-19|Jul-19",
        "30-Dec|31-Dec|1-Jan|2-Jan",
        "Okt 2019|Dez 2019|Mär 2020",
        "11.2019|12.2019|01.2020",
        "2020.9|2020.10|2020.11",
        "112019|122019|012020",
        "Day 1 pre|Day 1 post|Day 2 pre",
        "cycle 1 day 8|cycle 2 day 1|cycle 10 day 1",
        "Q3-19|Q4-19|Q1-20",
        "Fall 2019|Spring 2020|Fall 2020",
        "Thursday, 30th January 2020|Friday, 31st January 2020|Saturday, 1st February 2020",
        "30012020|31012020|01022020",
        "11 am|12 pm|1 pm",
        "Mon|Tue|Wed|Thu|Fri",
        "under 18|18-64|65-99|100+",
    ],
)
def test_names_that_tell_the_time_give_the_order_however_the_rows_are_sorted(names, wide):
    ordered = names.split("|")
    for listed in (sorted(ordered), ordered, sorted(ordered)[::-1]):
        assert ranks_read(ordered, listed, wide) == list(range(len(ordered)))


@pytest.mark.parametrize(
    ("names", "used"),
    [
        ("Baseline|Week 4|Week 12|End of Treatment", [0, 1, 2, 3]),
        ("pre|post|day 30", [0, 2, 1]),
        ("sowing|flowering|harvest", [1, 2, 0]),
        ("Nov|Dec|Jan|Feb", [2, 3, 0, 1]),
        ("15m|30m|1h|2h", [0, 2, 3, 1]),
        ("30.01|31.01|01.02", [2, 0, 1]),
        ("FY99|FY00|FY01", [1, 2, 0]),
        ("t-3|t-2|t-1", [2, 1, 0]),
        ("30/01|31/01|01/02", [2, 0, 1]),
    ],
)
def test_an_order_that_is_only_guessed_is_printed_and_can_be_stated(names, used):
    ordered = names.split("|")
    with pytest.warns(km.ClusteringWarning, match="order=") as caught:
        ranks = ranks_read(ordered, sorted(ordered))
    assert ", ".join(repr(ordered[int(rank)]) for rank in ranks) in str(caught[0].message)
    assert ranks == used
    in_order = list(range(len(ordered)))
    assert ranks_read(ordered, sorted(ordered), order=ordered) == in_order
    assert ranks_read(ordered, ordered) == in_order


@pytest.mark.parametrize("order", [["a"], ["a", "b", "a"], {"a", "b"}])
def test_a_stated_order_names_each_occasion_once(order):
    with pytest.raises(km.DataError, match="order="):
        ranks_read(["a", "b"], ["a", "b"], order=order)


def test_categories_that_were_merely_sorted_state_no_order():
    visits = pd.Categorical(["week 2", "Month 1"] * 2, categories=["Month 1", "week 2"])
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "occasion": visits, "x": [1, 2, 3, 5]})
    assert km.from_frame(frame).occasion.values.tolist() == ["week 2", "Month 1"]


def test_a_year_that_may_come_first_is_not_taken_for_a_day():
    days = ["20-01-30", "20-01-31", "20-02-01"]
    with pytest.raises(km.DataError, match="year could come first"):
        ranks_read(days, days)


def two_arms(first, second):
    rows = [(unit, when) for unit in range(4) for when in (first if unit < 2 else second)]
    frame = pd.DataFrame(rows, columns=["id", "occasion"])
    return frame.assign(x=[at**2 for at in range(len(rows))])


@pytest.mark.parametrize("spelt", ["{}_arm_{}", "{} (Arm {}: any)", "{} arm {}"])
def test_the_arms_of_a_trial_share_their_events(spelt):
    first, second = ([spelt.format(when, arm) for when in ("week_2", "baseline")] for arm in (1, 2))
    data = km.from_frame(two_arms(first, second))
    assert data.occasion.values.tolist() == ["baseline", "week_2"]
    assert data.values[..., 0].tolist() == [[1, 0], [9, 4], [25, 16], [49, 36]]
    assert data.arm.values.tolist() == ["1", "1", "2", "2"]


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (["drug_start", "drug_stop"], ["sham_start", "sham_stop"]),
        ([1, 2], [11, 12]),
        (["baseline", "drug_week_2"], ["baseline", "sham_week_2"]),
    ],
)
def test_groups_with_occasions_of_their_own_draw_a_warning(first, second, wide):
    frame, options = two_arms(first, second), {}
    if wide:
        frame = frame.pivot(index="id", columns="occasion", values="x").add_prefix("x_")
        options = {"wide": "x_{occasion}"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Neither the names")
        with pytest.warns(km.ClusteringWarning, match="Groups of units share no occasion"):
            km.from_frame(frame, **options)
