"""The randomised trial, which docs/validation/trial.md describes. A case takes seconds.

python benchmarks/trial.py run 0:150 rows.jsonl    adds the seeds that the file lacks
python benchmarks/trial.py shares rows.jsonl       prints the shares and every failure
python benchmarks/trial.py replay 17 FOLDER        keeps one case's file and its report
"""

import argparse
import json
import math
import re
import signal
import tempfile
import time
import traceback
from pathlib import Path
from typing import Any

import pandas as pd
from trial_recordings import Case, make_case

import runtumble as rt

Row = dict[str, Any]

# Each tolerance, and whether it is a share of the true value.
TOLERANCES = {
    "speed": (0.05, True),
    "motile_fraction": (0.08, False),
    "large_turn_frequency": (0.15, True),
    "large_turn_angle_deg": (6, False),
}
OUTCOMES = ("right", "flagged", "silently wrong", "false alarm", "crash")
REPORT_EVERY = 15  # seeds
HANG = 120  # s of CPU time

# The words by which a warning names each cause.
NAMES = {
    "stage jumps": "Stage jump",
    "vibration": "vibration|Stage jump",
    "flow": r"\b[Ff]low\b|are carried",
    "sticking": "Sticking|stop or stick",
    "dropped frames": "gaps in the tracks|[Rr]epeated|blank",
    "pause": "gaps in the tracks|[Rr]epeated|blank",
    "repeated frames": "[Rr]epeated",
    "focus flip": "turn from (dark|bright)|faded",
    "blank end": "blank|The movie ends after",
    "padding": "[Pp]adding",
    "held": "Held positions",
    "interpolated": "Interpolated positions",
    "edge": "Image edge",
    "false links": "false links|misplaces|mistaken one cell",
    "smoothing": "filters them|Filtered tracks",
    "mixture": "populations",
    "chamber": "(on|along) a surface",
    "change": "average over this change",
    "no swimmers": "No track shows a swimming|If these cells do swim|Nothing was seen|No moving|"
    r"Only \d+ track|told from noise|too few tumbles",
    "few turns": "too few tumbles|too rarely|needs 50 tumbles|may not tumble|cannot tell it to",
    "few cells": r"Only \d+ track|needs 50 tumbles|No track shows a swimming|No moving cell",
    "low frame rate": "observed run lasts only|[Rr]ecord faster",
    "short tracks": "too short|for long enough",
    "noise": "slow or noisy|told from noise|cannot tell it to|not trained",
    "slow": "so slowly|as slowly|slow or noisy|told from noise",
    "brief tumbles": "briefer than a frame|no corrected tumble",
    "crowded": "crowded|false links",
    "faint": "faint|false links",
}
# These warnings only explain why a value is missing, or tell of an artifact that was corrected.
NO_EXCUSE = (
    "There (is|are) no corrected|so there are no run times|too rarely for|too few tumbles|"
    "Stage jump:|[Pp]adding|Held|Interpolated|Image edge|Sticking|[Rr]epeated|"
    "Swapped cells|so quote those of"
)


def attempt(seed: int, folder: Path, report: bool) -> Row:
    """Make a case, analyse it as a user would, and return all that is needed to judge it."""
    (folder / "input").mkdir(parents=True)
    start = time.process_time()
    case = make_case(seed, folder / "input")
    row = {"seed": seed, "drawn": case.drawn, "truth": case.truth, "found": {}, "warnings": []}
    made = time.process_time()
    signal.signal(signal.SIGPROF, _give_up)
    signal.setitimer(signal.ITIMER_PROF, HANG)
    try:
        row |= _analysed(case, folder / "result" if report else None)
    except rt.InputError as refusal:
        row["warnings"] = [str(refusal)]
    except Exception:
        row["crash"] = traceback.format_exc()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return row | {"cpu": [round(made - start, 1), round(time.process_time() - made, 1)]}


def _analysed(case: Case, out: Path | None) -> Row:
    read = rt.track if case.drawn["movie"] else rt.read_tracks
    result = rt.analyze(read(case.path, **case.scales), geometry=case.drawn["geometry"])
    if out:
        result.save(out)
    return findings(result.summary(), case.truth)


def findings(summary: Row, truth: Row) -> Row:
    """Return what a user would quote, with its truth: the main group's values, or the pooled."""
    groups = [x for x in summary["groups"] if x["by"] == "population" or x["name"] == "free"]
    quoted = groups[0] if groups and "group" in truth else summary
    found = {key: quoted["corrected"].get(key) for key in TOLERANCES}
    found["motile_fraction"] = summary["observed"]["swimming_share"]
    return {
        "found": {key: x | quoted["grades"].get(key, {}) for key, x in found.items() if x},
        "truth": truth if quoted is summary else truth | truth["group"],
        "warnings": summary["warnings"] + ([] if quoted is summary else quoted["warnings"]),
        **{key: summary[key] for key in ("notes", "screening", "observed")},
    }


def _give_up(*_: object) -> None:
    raise RuntimeError(f"No result after {HANG} s")


def limits_passed(row: Row) -> set[str]:
    """Return the manual's limits that a case lies beyond, from its truth alone."""
    drawn, truth = row["drawn"], row["truth"]
    beyond = {
        "flow": "flow" in drawn["accidents"],
        "change": drawn["pattern"] in ("response", "fading"),
        "chamber": drawn["pattern"] == "chamber" and not drawn["in_3d"],
        "crowded": drawn["movie"] and drawn["density"] * (1 + drawn["dividing"]) > 30,
        "faint": drawn["movie"] and abs(drawn["contrast"]) < 7 * drawn["pixel_noise"],
    }
    if "speed" in truth:
        tumbles = drawn["pattern"] != "smooth"
        beyond |= {
            "few turns": tumbles and _large_turns(row) < 50,
            "few cells": not tumbles and drawn["swum"] < 200,
            "low frame rate": tumbles and _frames_per_run(row) < 4,
            "short tracks": drawn["track"] < 1,
            "noise": _noise_per_step(row) > 0.5,
            "slow": drawn["diffusion"] / drawn["speed"] ** 2 > 0.008,
        }
    return {limit for limit, passed in beyond.items() if passed}


def true_causes(row: Row) -> set[str]:
    """Return what a warning may truly name: an accident, or a limit that is passed or near."""
    drawn, causes = row["drawn"], {*row["drawn"]["accidents"], *limits_passed(row)}
    causes |= {drawn["pattern"]} & {"mixture", "chamber"}
    if "speed" not in row["truth"]:
        return causes | {"no swimmers"}
    near = {
        "few turns": _large_turns(row) < 100,
        "few cells": drawn["swum"] < 200 or drawn["swum"] / drawn["track"] < 20,
        "low frame rate": _frames_per_run(row) < 5
        or (drawn["movie"] and drawn["speed"] / drawn["fps"] > drawn["length"]),
        "short tracks": drawn["track"] * drawn["fps"] < 12 or bool(causes & {"crowded", "faint"}),
        "noise": drawn["speed"] < 6,
        "slow": drawn["speed"] < 7,
        "brief tumbles": row["truth"].get("tumble_time", math.inf) * drawn["fps"] < 1,
    }
    return causes | {cause for cause, is_near in near.items() if is_near}


def _large_turns(row: Row) -> float:
    return row["truth"]["large_turn_frequency"] * row["drawn"]["swum"]


def _frames_per_run(row: Row) -> float:
    return row["truth"].get("run_time", row["drawn"]["run"]) * row["drawn"]["fps"]


def _noise_per_step(row: Row) -> float:
    """Return the error of a position over a swimming cell's step."""
    drawn = row["drawn"]
    noise = 0.2 * drawn["pixel"] if drawn["movie"] else drawn["noise"]
    if "whole pixels" in drawn["accidents"]:
        noise = math.hypot(noise, drawn["pixel"] / 12**0.5)
    return noise * drawn["fps"] / drawn["speed"]


def wrong_values(row: Row) -> list[str]:
    """Return the values that are wrong or missing, or that are given for cells that lack them."""
    wrong = []
    for key, (tolerance, relative) in TOLERANCES.items():
        true, found = row["truth"].get(key, math.nan), row["found"].get(key)
        if not found or math.isnan(true):
            right = not found and math.isnan(true)
        else:
            close = abs(found["value"] - true) <= tolerance * (true if relative else 1)
            right = close or found["low"] <= true <= found["high"]
        if not right:
            wrong.append(key)
    return wrong


def judged(row: Row) -> tuple[str, list[str]]:
    """Return a case's outcome, and the values or the warnings that decided it."""
    if "crash" in row:
        return "crash", row["crash"].splitlines()[-3:]
    causes = true_causes(row)
    words = "|".join(NAMES[cause] for cause in causes if cause in NAMES) or "$^"
    false = [warning for warning in row["warnings"] if not re.search(words, warning)]
    poor = [key for key, found in row["found"].items() if found.get("grade") == "poor"]
    if wrong := wrong_values(row):
        true = [warning for warning in row["warnings"] if warning not in false]
        doubts = [warning for warning in true if not re.search(NO_EXCUSE, warning)]
        silent = [k for k in wrong if k not in poor and not (doubts if k in row["found"] else true)]
        return ("silently wrong", silent) if silent else ("flagged", wrong)
    if false or (poor and not limits_passed(row)):
        return "false alarm", false or poor
    return "right", []


def describe(row: Row) -> str:
    """Return a case in a few lines."""
    outcome, why = judged(row)
    drawn = {k: float(f"{x:.2g}") if isinstance(x, float) else x for k, x in row["drawn"].items()}
    lines = [f"Seed {row['seed']}: {outcome} {why}; beyond {sorted(limits_passed(row))}"]
    lines.append(" ".join(f"{key}={value}" for key, value in drawn.items()))
    for key in TOLERANCES:
        found = row["found"].get(key)
        given = "{value:.3g} ({low:.3g} to {high:.3g})".format(**found) if found else "none"
        grade = found.get("grade", "") if found else ""
        lines.append(f"{key}: true {row['truth'].get(key, math.nan):.3g}, given {given} {grade}")
    return "\n    ".join([*lines, *row["warnings"]])


def print_shares(rows: list[Row]) -> None:
    for row in rows:
        if judged(row)[0] not in ("right", "flagged"):
            print(describe(row))
    outcomes = pd.Series(pd.Categorical([judged(row)[0] for row in rows], OUTCOMES))
    within = pd.Series([not limits_passed(row) for row in rows])
    movie = pd.Series([row["drawn"]["movie"] for row in rows])
    parts = {
        "All": within | True,
        "Within the limits": within,
        "Within the limits, exports": within & ~movie,
        "Within the limits, movies": within & movie,
        "Beyond the limits": ~within,
    }
    print("| Cases | Number |", " | ".join(OUTCOMES), "|")
    for name, part in parts.items():
        counts = outcomes[part].value_counts(sort=False)
        cells = (f"{n} ({n / max(part.sum(), 1):.1%})" for n in counts)
        print(f"| {name} | {part.sum()} |", " | ".join(cells), "|")


def saved_rows(path: Path) -> list[Row]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def run(seeds: range, path: Path) -> None:
    done = {row["seed"] for row in saved_rows(path)}
    for seed in (seed for seed in seeds if seed not in done):
        with tempfile.TemporaryDirectory() as folder:
            row = attempt(seed, Path(folder), report=seed % REPORT_EVERY == 0)
        with path.open("a") as file:
            file.write(json.dumps(row) + "\n")
        print(seed, judged(row)[0], row["cpu"], flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("job", choices=("run", "shares", "replay"))
    parser.add_argument("seeds", nargs="?")
    parser.add_argument("path", type=Path)
    arguments = parser.parse_intermixed_args()
    if arguments.job == "replay":
        print(describe(attempt(int(arguments.seeds), arguments.path, report=True)))
        return
    if arguments.job == "run":
        run(range(*map(int, arguments.seeds.split(":"))), arguments.path)
    print_shares(saved_rows(arguments.path))


if __name__ == "__main__":
    main()
