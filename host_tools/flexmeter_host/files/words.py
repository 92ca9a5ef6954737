"""What headers and labels mean, in English, Czech, German, Dutch and French.

Patterns match the output of `plain`: lower case, no accents, single spaces between words.
"""

import re
import unicodedata

from flexmeter_host.output.writers import FORMULA_MARKS

WATTS = {"mW": 1e-3, "W": 1.0, "kW": 1e3, "MW": 1e6}
WATT_HOURS = {"Wh": 1.0, "kWh": 1e3, "MWh": 1e6}
DEGREES = ("°C", "°F", "K")


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(words.split()).replace('_', ' ')})\b")


START = _any_of(r"start\w* begin\w* from since von ab van vanaf od zacatek debut")
END = _any_of("end ends ending ended endtime to until till bis ende tot eind einde do konec fin")
TIME = _any_of(
    r"time\w* date\w* dt stamp ts datum\w* zeit\w* uhrzeit tijd\w* cas heure horodat\w+ day hour"
    " period interval last_changed last_updated utc epoch unix"
)
UTC = _any_of("utc gmt")
HOME = tuple(
    re.compile(rf"(?:{words})(?: ?(?:id|name|code|no|nr|number))?")
    for words in (
        "home|house|household|haus|haushalt|woning|dum|domacnost",
        "entity|statistic|site|customer|client|building|location|ean|mpan|pod|eic",
        "meter|device|sensor|station|zahler|elektromer|series|variable|name|id",
    )
)
UNIT = re.compile("units?|unit of measure(?:ment)?|uom|einheit|eenheid|jednotka|unite")
STATUS = _any_of(r"\w*status quality qualitat kwaliteit stav statut")
_NOT_MEASURED = _any_of(
    r"unknown unavailable invalid missing error fault\w* failed bad no_data not_\w+ estimat\w+"
    r" substitut\w+ neznam\w+ neplatn\w+ chyb\w+ nahradn\w+ odhad\w* unbekannt ungultig fehl\w+"
    r" ersatzwert geschatzt onbekend ongeldig geschat geen_gegevens inconnue? estimee?"
)
IMPORT = _any_of(
    r"import\w* offtake afname consum\w+ active_energy \w*bezug verbrauch verbruik odber spotreba"
    r" levering prelevement consommation 1_8_\d"
)
EXPORT = _any_of(
    r"export\w* injecti\w+ returned feed_?in \w*einspeisung teruglevering dodavka 2_8_\d"
)
TARIFF = _any_of(r"t[1-4] tariff?_?[1-4] day night dag nacht tag ht nt vt off_?peak peak jour nuit")
PHASE = _any_of("l[123] phase_[abc123]")
POWER = _any_of("power load demand leistung vykon prikon vermogen puissance")
QUANTITY = _any_of(
    "power load demand leistung vykon prikon vermogen puissance energy energie usage active total"
    " value values state volume wert waarde hodnota mean grid meter reading counter"
)
COUNTER = _any_of(r"counter cumul\w+ meter_reading zahlerstand meterstand lifetime [12]_8_\d")
TEMPERATURE = _any_of(r"temp \w*temperatu\w+ teplota outdoor outside degc celsius fahrenheit")
OUTDOOR = _any_of(r"out outdoor outside air ambient aussen\w* buiten\w* venkovni exterieure?")
NOT_OUTDOOR = _any_of(r"indoor inside room flow return water dew\w* apparent feels soil innen\w*")
_OTHER_QUANTITY = _any_of(
    r"coverage voltage current frequency power_factor reactive k?varh? k?va hz humidity price cost"
    r" l[123]_m(?:ax|in) production generation erzeugung vyroba"
    r" eur czk remarks? comments? notes? description"
)
ROW_NUMBER = re.compile(r"(?i)|index|row|unnamed: \d+")
TOTAL = _any_of(r"totals? sum summe gesamt\w* celkem soucet totaal average")

_UNITS = {unit.lower(): unit for unit in (*WATTS, *WATT_HOURS)}
_UNITS |= {"watt": "W", "watts": "W", "kilowatt": "kW", "kilowatts": "kW"}
_UNITS |= dict.fromkeys(("c", "°c", "degc", "celsius"), "°C") | {"k": "K", "kelvin": "K"}
_UNITS |= dict.fromkeys(("f", "°f", "degf", "fahrenheit"), "°F")
_UNIT_IN_NAME = re.compile(
    r"(?:\bin )?[\[(]?(?<![^\W_])(kwh?|mwh|wh|(?:kilo)?watts?|°[cf]|deg[cf]|celsius"
    r"|fahrenheit)(?![^\W_])[\])]?|[\[(] ?(m?w|[cfk]) ?[\])]|(?:(?:^|[ _]in |[ _/])(m?w))$"
    r"|(?<=temp)[ _]([cfk])$|(?<=temperature)[ _]([cfk])$",
    re.I,
)
_CONTROLS = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff]")


def tidy(cell: str) -> str:
    """A cell's text without padding, control codes or a spreadsheet's guards against formulas."""
    text = cell.strip()
    if not (text.isascii() and text.isprintable()):
        text = " ".join(unicodedata.normalize("NFC", _CONTROLS.sub("", text)).split())
    if text[:1] not in "='":
        return text
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_MARKS) else text


def plain(text: str) -> str:
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", bare.casefold()))


def names_time(name: str) -> bool:
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return any(pattern.search(words) for pattern in (TIME, START, END))


def unit_named(text: str) -> str | None:
    """The unit that the whole text spells, such as `[kwh]`."""
    bare = unicodedata.normalize("NFKC", text).strip("[](). ").replace(" ", "")
    return "mW" if bare == "mW" else _UNITS.get(bare.lower())


def split_unit(name: str) -> tuple[str, str | None]:
    """A header without its unit, and that unit."""
    normal = unicodedata.normalize("NFKC", name).replace("° ", "°")
    normal = re.sub(r"\bk (?=wh?\b)", "k", normal, flags=re.I)
    found = list(_UNIT_IN_NAME.finditer(normal))
    if not found:
        return name, None
    last = found[-1]
    rest = " ".join(f"{normal[: last.start()]} {normal[last.end() :]}".split())
    return rest.strip(" _-/,:"), unit_named(last[last.lastindex or 0])


def is_other_quantity(name: str) -> bool:
    """Whether a name says that its values are neither load nor temperature."""
    return bool(
        _OTHER_QUANTITY.search(plain(name)) or re.search(r"^[+-]R[ic]?/|[\[(](V|%)[\])]", name)
    )


def doubts_value(status: str) -> bool:
    """Whether a status says that its value was not measured."""
    return bool(_NOT_MEASURED.search(plain(status)))
