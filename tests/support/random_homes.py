"""Made-up homes for tests of the host's baselines, as arrays and as files."""

import numpy as np

from flexmeter_host import files

MONDAY_S = 19730 * 86400  # 8 January 2024


def random_home(seed, days, size_w, gaps):
    """Cycling load that follows the weather, with spikes, a blocked hour and maybe export."""
    random = np.random.default_rng(seed)
    slots = np.arange(days * 96)
    outdoor_cc = 600 + np.cumsum(random.normal(0, 12, slots.size)) + 400 * np.sin(slots / 15.28)
    running = slots % random.integers(5, 30) < 4
    load_w = size_w * running * np.clip(1.2 - outdoor_cc / 2000, 0.1, 2) * (slots % 96 // 4 != 11)
    load_w += size_w * (random.random(slots.size) < 0.01) * 3 - size_w * random.choice([0, 0, 0.5])
    for series in (load_w, outdoor_cc):
        for _ in range(gaps):
            first = random.integers(-50, slots.size)
            series[max(first, 0) : max(first + random.choice([1, 3, 30, 110, 900]), 0)] = np.nan
    return load_w.round(), outdoor_cc.round()


def write_homes(folder, loads_w, outdoor_c=None, events=""):
    """Writes series from `MONDAY_S`, and returns the arguments that name their files."""
    table = files.Table(MONDAY_S, list(loads_w), np.column_stack(list(loads_w.values())))
    files.write_load(table, folder / "load.csv")
    arguments = [folder / "load.csv", "--tz", "UTC"]
    if outdoor_c is not None:
        outdoor = files.Table(MONDAY_S, ["temperature_c"], outdoor_c[:, None])
        files.write_load(outdoor, folder / "outdoor.csv", decimals=2)
        arguments += ["--temperature", folder / "outdoor.csv"]
    if events:
        (folder / "events.csv").write_text("id,start,end,direction\n" + events, encoding="utf-8")
        arguments += ["--events", folder / "events.csv"]
    return arguments
