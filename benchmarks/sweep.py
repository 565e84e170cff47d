"""Every estimator and function with its defaults on every table, and on ten times its rows.

Each call runs in a process of its own, under a cap on time and memory. It needs Linux.
"""

import resource
import signal
import time
import warnings
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, print_table
from scipy.io import loadmat

import beret_sklearn as beret

# For each table: its target, the columns to leave out, and the column of its subjects.
TABLES = {
    "business_ames": ("Sale_Price",),
    "business_credit": ("Status",),
    "business_hotels": ("avg_price_per_room",),
    "business_loans": ("interest_rate",),
    "cells_glioblastoma": ("condition", ["sample_id", "age", "gender"], "patient_id"),
    "gametes_epistasis": ("class",),
    "house_price": ("price_per_unit_area", ["no"]),
    "lalonde": ("re78",),
    "life_expectancy": ("life_expectancy", [0]),
    "madelon": ("y",),
    "mortality_rate": ("death_rate", [0]),
    "sachs": ("condition",),
    "series_gas_furnace": ("co2",),
    "survey_api": ("api00",),
    "survey_nhanes": ("Diabetes",),
    "survival_colon": (["status", "time"], ["id"]),
    "survival_dbcd": (["event", "time"],),
    "survival_gbsg": (["status", "rfstime"], ["pid"]),
    "survival_gse7390": (["e.tdm", "t.tdm"],),
    "visits_chicks": ("weight", [], "Chick"),
    "visits_dietswap": ("nationality", ["sample"], "subject"),
    "visits_orthodont": ("distance", [], "Subject"),
    "visits_pbc": ("bili", [], "id"),
    "visits_respiratory": ("status", [], "subject"),
    "visits_sleep": ("Reaction", [], "Subject"),
    "wide_chemical": ("yield",),
    "wide_meats": ("fat", ["water", "protein"]),
    "wide_permeability": ("permeability",),
    "wide_riboflavin": ("log_riboflavin_rate",),
    "wide_srbct": ("tumor_class",),
}
MATLAB = ["COIL20", "Isolet", "PCMAC", "Prostate-GE", "RELATHE", "TOX-171", "Yale", "arcene"]
MATLAB += ["colon", "lymphoma", "warpPIE10P"]
OMIT = {"nan_policy": "omit"}


def read(folder, name, copies):
    """Return X, y and the design. Copies of rows get a little noise in their continuous columns."""
    if name in MATLAB:
        data, (target, unused, subject) = loadmat(folder / f"{name}.mat"), ("Y", [], None)
        table = pd.DataFrame(1.0 * data["X"]).add_prefix("x").assign(Y=data["Y"].astype(str)[:, 0])
    else:
        table = pd.read_csv(next(folder.glob(f"{name}.csv*")))
        target, unused, subject = (*TABLES[name], *([], None)[len(TABLES[name]) - 1 :])
        table = table.drop(columns=[table.columns[0] if one == 0 else one for one in unused])
    rows, rng = np.tile(np.arange(len(table)), copies), np.random.default_rng(0)
    is_jittered = [one.dtype == float and one.nunique() > 30 for _, one in table.items()]
    copy, table = np.arange(len(rows)) // len(table), table.iloc[rows].reset_index(drop=True)
    if copies > 1 and any(is_jittered):
        values = table.loc[:, is_jittered].to_numpy()
        values = values * (1 + 0.01 * rng.normal(size=values.shape))
        jittered = pd.DataFrame(values, columns=table.columns[is_jittered])
        table = pd.concat([table.drop(columns=jittered.columns), jittered], axis=1)
    design = {"subjects": table.pop(subject).astype(str) + copy.astype(str)} if subject else {}
    if isinstance(target, list):
        y = np.rec.fromarrays([table[target[0]] == 1, table[target[1]].abs()], names="event,time")
        return table.drop(columns=target), y, design
    return table.drop(columns=target), table[target], design


def calls(X, y, design):
    """Those that suit the table. A single test takes its first ten columns."""
    few, is_censored = X.iloc[:, :10], isinstance(y, np.ndarray)
    found = {
        "BERETSelector": lambda: beret.BERETSelector(**OMIT).fit(X, y, **design),
        "BERETForwardSelector": lambda: beret.BERETForwardSelector(**OMIT).fit(X, y, **design),
        "BERETForwardSelectorCV": lambda: beret.BERETForwardSelectorCV(**OMIT).fit(X, y, **design),
        "BERETTest": lambda: beret.BERETTest(**OMIT).fit(few, y, **design).summary(),
        "estimate_effects": lambda: beret.estimate_effects(few, y, **OMIT, **design),
    }
    if X.shape[1] > 1:
        found["interacting_pairs"] = lambda: beret.interacting_pairs(X, y, **OMIT, **design)
        found["top_pairs"] = lambda: beret.top_pairs(X, **OMIT)
        found["mutual_test"] = lambda: beret.mutual_test(few, **OMIT)
    if not is_censored:
        found["BERETMeasure"] = lambda: beret.BERETMeasure(**OMIT).fit(few, y)
    if not is_censored and y.dtype.kind not in "fi":
        found["find_markers"] = lambda: beret.find_markers(X, y, **OMIT, **design)
    if X.shape[1] <= 100:
        found["pairwise_beret"] = lambda: beret.pairwise_beret(X, **OMIT, **design)
    return found


def capped(call, seconds, gigabytes):
    """Return the call's seconds, its process's peak in GB, and what stopped it if anything did."""
    context = get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run():
        resource.setrlimit(resource.RLIMIT_AS, (gigabytes * 10**9,) * 2)
        # Stop as Ctrl-C does, so that the peak so far is known.
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.alarm(seconds)
        start, problem = time.perf_counter(), ""
        try:
            call()
        except KeyboardInterrupt:
            problem = "unfinished"
        except Exception as error:
            problem = f"{type(error).__name__}: {str(error)[:90]}"
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        sender.send((time.perf_counter() - start, peak, problem))

    (process := context.Process(target=run)).start()
    process.join()
    return receiver.recv() if receiver.poll() else (float(seconds), np.nan, "crashed")


def rows_of(options):
    for copies in options.copies:
        for name in options.only:
            X, y, design = read(options.data, name, copies)
            for function, call in calls(X, y, design).items():
                if function not in options.skip:
                    found = capped(call, options.seconds, options.gigabytes)
                    yield [name, f"{len(X):,} by {X.shape[1]:,}", function, *found]


if __name__ == "__main__":
    arguments = parser(__doc__, [*TABLES, *MATLAB])
    arguments.add_argument("data", type=Path)
    arguments.add_argument("--copies", type=int, nargs="+", default=[1, 10])
    arguments.add_argument("--skip", nargs="+", default=[], help="functions to leave out")
    arguments.add_argument("--seconds", type=int, default=120)
    arguments.add_argument("--gigabytes", type=int, default=6)
    given = arguments.parse_args()
    given.only = ["house_price"] if given.quick else given.only
    warnings.simplefilter("ignore")
    for call in calls(*read(given.data, "house_price", 1)).values():  # loads the compiled code
        call()
    header = ["table", "size", "call", "seconds", "GB", "stopped by"]
    print_table("Every call on every table", header, rows_of(given))
