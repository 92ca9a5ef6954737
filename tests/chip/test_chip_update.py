"""An update and a rollback on real firmware, over TLS."""

import pytest

from chip.budgets import Run
from chip.home import HOME
from flexmeter_host.field.board.bundle import compile_module, pack_bundle, read_bundle
from support.boards import program
from support.updating import name_of

pytestmark = [pytest.mark.chip, pytest.mark.timeout(1800)]


def test_an_update_fits_beside_an_event_and_a_bad_one_is_rolled_back(home):
    run = Run(home)
    done = run.update_during_an_event()
    assert f"{HOME},installed" in done.stdout, done.stderr + home.pico.log()
    assert not run.misses() and not home.pico.resets, home.pico.log()

    # It crashes as it loads, so the files that it never reaches are left out.
    kept = ("boot/", "places", "flexmeter_gateway/ports/board/main")
    files = {n: d for n, d in program().items() if n.startswith(kept) or "__init__" in n}
    files["flexmeter_gateway/loop.mpy"] = compile_module("raise ValueError('bad')", "bad.mpy")
    (home.folder / "bad.bundle").write_bytes(pack_bundle(files, "99.0.1").data)
    flags = ("--pilot", home.folder, "--bundle", home.folder / "bad.bundle", "--now")
    done = home.flexmeter("update", "bundle", HOME, *flags)
    assert f"{HOME},rolled_back" in done.stdout and "ValueError: bad" in done.stdout, done.stderr

    good = name_of("bundle", read_bundle(home.folder / "99.0.0.bundle").data)
    starts = [line for _, line in home.pico.printed if line.startswith("started")]
    assert starts[-2].startswith(f"started {good}") and starts[-2].endswith("a tool or an update")
    assert starts[-1].startswith(f"started {good}") and starts[-1].endswith("after a crash")
    assert home.pico.resets == ["machine.reset()"]
