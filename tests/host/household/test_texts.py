"""Every language has every text, with the same values in it, and writes its own numbers."""

import string
from datetime import date
from decimal import Decimal
from typing import get_args

import pytest
from babel import Locale

from flexmeter_host.aggregator.protocol import Status
from flexmeter_host.errors import InputError
from flexmeter_host.output.language import Language
from flexmeter_host.output.texts import languages, texts_of
from flexmeter_host.settlement.records import REASONS
from support.portable import utc

ENGLISH = texts_of("en")


def values_in(text):
    forms = text.values() if isinstance(text, dict) else [text]
    fields = (field for form in forms for field in string.Formatter().parse(form))
    return {(name, kind) for _, name, kind, _ in fields if name}


@pytest.mark.parametrize("code", languages()[1:])
def test_a_translation_has_each_text_with_its_values(code):
    texts = texts_of(code)
    assert texts.keys() == ENGLISH.keys()
    differing = [key for key in texts if values_in(texts[key]) != values_in(ENGLISH[key])]
    assert differing == ["formats.money"]  # a symbol in place of a code
    forms = Locale.parse(texts["formats.locale"]).plural_form.tags | {"other"}
    assert all(text.keys() <= forms for text in texts.values() if isinstance(text, dict))


def test_every_reason_and_status_has_a_text_for_the_household():
    needed = [f"reason.{name}" for name in REASONS]
    needed += [f"status.{name}" for name in get_args(Status) if name != "ok"]
    assert [key for key in needed if key not in ENGLISH] == [], "add them in output/texts/*/"


def test_czech_has_its_plurals_dates_and_commas():
    words = Language("cs", "Europe/Prague")
    assert [words.say("method.needs", count=count) for count in (1, 3, 5)] == [
        "Je potřeba 1 takový den.",
        "Jsou potřeba 3 takové dny.",
        "Je potřeba 5 takových dnů.",
    ]
    written = words.kwh(-1234), words.money(Decimal("12.50"), "CZK"), words.day(date(2022, 3, 7))
    assert " | ".join(written).replace("\xa0", " ") == "-1,234 kWh | 12,50 Kč | po 7. 3. 2022"


def test_an_end_on_the_next_day_is_marked_and_midnight_is_not():
    words, start_s = Language("en", "Europe/Prague"), utc("2022-03-07 22:00")
    assert words.span(start_s, start_s + 3600) == "Mon 7 Mar 2022, 23:00–00:00"
    assert words.span(start_s, start_s + 7200) == "Mon 7 Mar 2022, 23:00–01:00 the next day"


def test_an_unknown_language_is_refused_by_name():
    with pytest.raises(InputError, match="'../en'; choose en or cs"):
        Language("../en")
