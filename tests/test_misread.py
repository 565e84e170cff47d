"""Input that could be read as something else gets the right reading, or a message."""

import datetime

import anndata
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from beret_sklearn import (
    BERETForwardSelector,
    BERETSelector,
    BERETTest,
    InteractionDisplay,
    SurvivalDisplay,
    beret_scores,
    find_markers,
    pairwise_beret,
)
from beret_sklearn._data.dates import are_dates, readings_as_dates

N = 200
RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(N, 2)), RNG.normal(size=N)
DEATH, END = RNG.exponential(400 * np.exp(-X[:, 0])), RNG.exponential(600, N)
EVENT, DAYS = DEATH <= END, np.ceil(np.minimum(DEATH, END))
DATES = pd.date_range("2021-03-01", periods=N)


def survival_scores(y, **options):
    y = pd.DataFrame(y) if isinstance(y, dict) else y
    return beret_scores(X, y, target_type="survival", **options)[0]


EXPECTED = survival_scores({"event": EVENT, "time": DAYS})


@pytest.mark.parametrize("name", ["CNSR", "is_censored", "cens", "alive", "event_free"])
def test_a_flag_named_for_censoring_gets_a_warning(heard, name):
    assert "named for censoring" in heard(survival_scores, {name: ~EVENT, "time": DAYS})


@pytest.mark.parametrize("name", ["status", "uncensored", "not_censored", "licensed", "E"])
def test_other_names_get_none(heard, name):
    assert not heard(survival_scores, {name: EVENT, "time": DAYS})


def test_fields_of_scikit_survival_mean_an_event(heard):
    assert not heard(survival_scores, np.rec.fromarrays([EVENT, DAYS], names="cens,time"))
    assert heard(survival_scores, np.rec.fromarrays([EVENT, DAYS], names="censored,time"))


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("labels", [("Dead", "Alive"), (1, 0), ("1:DECEASED", "0:LIVING")])
def test_an_ordered_event_is_read_by_its_labels(heard, labels, step):
    y = {"status": pd.Categorical(np.where(EVENT, *labels), labels[::step], ordered=True)}
    assert not heard(survival_scores, y | {"time": DAYS})
    assert_array_equal(survival_scores(y | {"time": DAYS}), EXPECTED)


def test_unknown_labels_of_an_ordered_event_get_a_warning(heard):
    status = pd.Categorical(np.where(EVENT, "left", "stayed"), ["left", "stayed"], ordered=True)
    assert "'stayed', is read as the event" in heard(survival_scores, {"a": status, "b": DAYS})


@pytest.mark.parametrize(
    "y",
    [
        {"event": EVENT, "end": DATES},
        {"event": EVENT, "end": DATES.date},
        {"event": EVENT, "end": DATES.strftime("%Y%m%d").astype(int)},
        {"event": EVENT, "end": 2000 + DAYS / 365},
        {"event": EVENT, "end": 44_000 + DAYS},
        np.rec.fromarrays([EVENT, DATES.to_numpy()], names="event,end"),
    ],
)
def test_calendar_dates_as_times_get_a_warning(heard, y):
    assert "calendar dates" in heard(survival_scores, y)


@pytest.mark.parametrize("unit", ["D", "ns"])
def test_durations_are_read_and_drawn_in_days(heard, unit):
    time = DAYS.astype("timedelta64[D]").astype(f"timedelta64[{unit}]")
    for y in (np.rec.fromarrays([EVENT, time], names="e,t"), pd.DataFrame({"e": EVENT, "t": time})):
        assert not heard(survival_scores, y)
        assert_array_equal(survival_scores(y), EXPECTED)
        ax = SurvivalDisplay.from_data(X, y, [0]).ax_[0]
        assert ax.get_xlabel() == "t (days)"
        assert 500 < ax.get_xlim()[1] < 2 * DAYS.max()


def test_bins_of_dates_and_durations_are_named_in_their_units():
    frame = pd.DataFrame({"day": DATES, "wait": pd.to_timedelta(np.arange(N) % 50, unit="h")})
    shown = InteractionDisplay.from_data(frame, pd.to_timedelta(DAYS, unit="D"), ["day", "wait"])
    assert [labels[0] for labels in shown.bin_labels] == [
        "2021-03-01 to 2021-04-09",
        "0 hours to 9 hours",
    ]
    assert "(days)" in shown.quantity
    assert np.nanmax(shown.values) < DAYS.max()


@pytest.mark.parametrize(
    "y",
    [
        {"event": EVENT, "time": np.where(EVENT, DAYS, np.nan)},
        {"event": EVENT, "time": np.where(EVENT, DAYS, np.inf)},
        {"event": np.where(EVENT, 1, np.nan), "time": DAYS},
    ],
)
def test_follow_up_that_is_recorded_for_events_alone(heard, y):
    with pytest.raises(ValueError, match="p-values are wrong") as refusal:
        survival_scores(y)
    assert "omit" not in str(refusal.value)
    assert str(refusal.value) in heard(survival_scores, y, nan_policy="omit")


def test_a_few_missing_times_may_be_omitted_but_zeros_for_the_censored_are_doubted(heard):
    y = {"event": EVENT, "time": np.where(np.arange(N) % 20, DAYS, np.nan)}
    assert not heard(survival_scores, y, nan_policy="omit")
    with pytest.raises(ValueError, match="omit"):
        survival_scores(y)
    assert "last seen" in heard(survival_scores, {"event": EVENT, "time": EVENT * DAYS})


@pytest.mark.parametrize(
    "y",
    [
        np.c_[DAYS, EVENT],
        np.c_[1 + EVENT, DAYS / 365],
        np.c_[DAYS, EVENT * (1 + (Y > 0))],
        np.c_[0 * DAYS, DAYS, EVENT],
        pd.DataFrame({"a": np.where(EVENT, "Dead", "Alive"), "b": pd.to_timedelta(DAYS, "D")}),
        pd.DataFrame({"a": DATES, "b": DATES + pd.to_timedelta(DAYS, "D"), "c": EVENT}),
    ],
)
def test_times_and_an_event_are_known_by_their_values(heard, y):
    assert 'target_type="survival"' in heard(beret_scores, X, y)


@pytest.mark.parametrize(
    "y",
    [
        np.c_[Y, EVENT],
        np.c_[130 + 15 * Y, EVENT],
        np.c_[DAYS, END],
        np.c_[EVENT, Y > 0],
        pd.DataFrame({"sex": np.where(EVENT, "f", "m"), "income": DAYS}),
    ],
)
def test_other_outcomes_are_not_taken_for_them(heard, y):
    assert not heard(beret_scores, X, y)


def test_the_warning_of_times_and_an_event_can_be_silenced(heard):
    assert not heard(beret_scores, X, np.c_[DAYS, EVENT], target_type="continuous")


@pytest.mark.parametrize(
    "twins",
    [(3, "3"), (3.0, "3"), ("03", "3"), (b"a", "a"), (True, "True"), (DATES[0], "2021-03-01")],
)
@pytest.mark.parametrize("role", ["X", "y", "strata", "subjects", "covariates"])
def test_one_label_in_two_types(heard, twins, role):
    labels = np.array([*twins, "x", "y", "z"] * (N // 5), dtype=object)
    given = {"X": X, "y": Y, role: labels[:, None]}
    assert "differ only in type" in heard(lambda: beret_scores(**given))


def test_one_label_in_two_types_as_a_group_or_after_fit(heard):
    assert "only in type" in heard(BERETSelector(feature_groups=[3, "3"]).fit, X, Y)
    codes = pd.DataFrame({"code": pd.Categorical(np.arange(N) % 3), "x": X[:, 0]})
    fitted = BERETTest().fit(codes, Y)
    as_text = codes.assign(code=codes["code"].astype(str))
    assert "is a new class" in heard(fitted.transform, as_text)
    assert not heard(fitted.transform, codes)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y"),
        *("%A, %d %B %Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%Y-%m-%d %H:%M:%S-05:30"),
        *("%Y-%m", "%B %Y", "%G-W%V-1", "%H:%M"),
    ],
)
def test_text_dates_are_read_as_strptime_reads_them(form):
    moments = pd.date_range("1998-01-05 03:20", periods=40, freq="997h")
    texts = list(moments.strftime(form))
    form = form.replace("-05:30", "%z").replace("Z", "%z").replace("-1", "-%u")
    parsed = [datetime.datetime.strptime(text, form) for text in texts]
    expected = [(one - parsed[0]).total_seconds() for one in parsed]
    texts = [
        text.removesuffix("-1") if "W" in text[:6] and text[4] == "-" else text for text in texts
    ]
    (found,) = readings_as_dates(texts)
    assert_array_equal(found - found[0], expected)


@pytest.mark.parametrize("form", ["1.2.{}", "1:{}0", "{}-19", "P0{}", "MARCH{}", "20{}-25", "{}a"])
def test_labels_are_not_taken_for_dates(form):
    assert not are_dates([form.format(number) for number in range(5, 16)])


@pytest.mark.parametrize("role", ["X", "y", "covariates"])
def test_repeated_text_dates_get_a_warning_unless_they_are_meant_as_classes(heard, role):
    days = pd.DataFrame({"day": DATES[np.arange(N) % 8].strftime("%b %d, %Y")})
    assert "pandas.to_datetime" in heard(lambda: beret_scores(**{"X": X, "y": Y, role: days}))
    assert not heard(lambda: beret_scores(**{"X": X, "y": Y, role: days.astype("category")}))
    assert not heard(beret_scores, X, Y, strata=days)
    assert not heard(find_markers, X, days)


def test_distinct_text_dates_are_not_called_identifiers(heard):
    days = pd.DataFrame({"day": DATES.strftime("%b %d, %Y")})
    said = heard(beret_scores, days, Y)
    assert said.startswith("Found dates kept as text")
    assert "identifier" not in said
    assert "separator" not in said
    with pytest.raises(ValueError, match="dates kept as text"):
        BERETTest().fit(days, Y)


@pytest.mark.parametrize(
    "index", [DATES.strftime("%Y-%m-%d"), DATES.strftime("%d/%m/%Y"), pd.Index(DATES.date)]
)
def test_an_index_of_text_dates_shows_a_series_that_runs_backwards(heard, index):
    frame = pd.DataFrame(X, index)
    assert not heard(pairwise_beret, frame, time_series=True)
    assert "they fall" in heard(pairwise_beret, frame[::-1], time_series=True)
    assert "they fall" in heard(beret_scores, frame[::-1], Y, time_series=True)
    assert "time_series=True" in heard(pairwise_beret, frame.rolling(9, min_periods=1).mean())


@pytest.mark.parametrize(
    ("form", "cure"),
    [
        (" {:.2f}".format, "padded"),
        ("{:.2f}\u00a0".format, "padded"),
        ("{:,.0f}".format, "thousands="),
        ("${:.2f}".format, "signs"),
        (lambda value: "<50" if value < 50 else f"{value:.1f}", "bound"),
        (lambda value: "?" if value < 50 else f"{value:.1f}", "na_values="),
        ("{:.2f}".format, "to_numeric"),
    ],
)
def test_numbers_as_text_get_the_advice_for_their_cause(form, cure):
    with pytest.raises(ValueError, match=cure) as refusal:
        beret_scores(pd.DataFrame({"cost": list(map(form, END))}), Y)
    assert ("decimal" in str(refusal.value)) == (cure == "thousands=")


GENES = ["TBCE", "CD4", "TBCE"]
WITH_REPEATED_NAMES = {
    "pandas": lambda values: pd.DataFrame(values, columns=GENES),
    "pyarrow": lambda values: pa.table(list(values.T), names=GENES),
    "anndata": lambda values: anndata.AnnData(values, var=pd.DataFrame(index=GENES)),
}


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
@pytest.mark.parametrize("library", WITH_REPEATED_NAMES)
@pytest.mark.parametrize("estimator", [BERETSelector, BERETForwardSelector])
def test_names_may_repeat(heard, library, estimator):
    values = np.c_[X, Y]
    genes = WITH_REPEATED_NAMES[library](values)
    fitted = estimator(k=2).fit(genes, X[:, 0] + Y)
    assert fitted.get_feature_names_out().tolist() == ["TBCE", "TBCE"]
    assert_array_equal(fitted.transform(genes), values[:, [0, 2]])
    assert_array_equal(fitted.set_output(transform="pandas").transform(genes), values[:, [0, 2]])
    assert BERETTest().fit(genes, Y).transform(genes).shape == (N, 2)
    with pytest.raises(ValueError, match="names should match"):
        fitted.transform(pd.DataFrame(values, columns=["CD4", "CD4", "TBCE"]))
    assert "only the last" in heard(beret_scores, genes, Y, feature_groups=[["TBCE", "CD4"]])


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_lazy_frame_is_told_its_own_method():
    import dask.dataframe
    import polars

    frame = pd.DataFrame(X, columns=["a", "b"])
    for lazy, method in (
        (dask.dataframe.from_pandas(frame, npartitions=2), "compute"),
        (polars.from_pandas(frame).lazy(), "collect"),
    ):
        with pytest.raises(ValueError, match=rf"Pass X.{method}\(\)"):
            beret_scores(lazy, Y)
        assert_array_equal(beret_scores(getattr(lazy, method)(), Y), beret_scores(X, Y))
