"""The words that people use for columns and for a unit's fate.

No list of words is complete. A known word spares the user an option, and what a column holds is checked either way.
"""

import re
import unicodedata
from difflib import get_close_matches
from functools import lru_cache


def _set(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


UNITS = _set(
    "h hr hrs hour hours min mins minutes s sec seconds d day days week weeks month months year years "
    "cycle cycles km miles revolutions stunden heures horas"
)
_TIME = UNITS - {"s", "d"} | _set(
    "time times life lifetime lifetimes age duration ttf survival mileage lebensdauer zeit temps tiempo"
)
_UNIT_SPELLINGS = {"hours": "h hr hrs stunden heures horas", "minutes": "mins", "seconds": "sec"} | dict.fromkeys(
    ("days", "weeks", "months", "years", "cycles", "km", "miles", "revolutions"), ""
)
_FILLER = _set("is has of at the bound limit value values indicator flag code")
_COUNTED = "units devices items parts pieces samples specimens components systems observations cases events subjects"
_ROLES = {
    "time": _set("t x"),
    "lower": _set(
        "lower left low lo start from l xl time1 lower_time start_time last_inspected last_inspection tstart begin"
    ),
    "upper": _set(
        "upper right high hi end stop to u r xr time2 upper_time end_time state_end_time tstop stop_time exit"
    ),
    "entry": _set(
        "entry enter entered entry_age age_entry entry_time time_entry ageentry late_entry delayed_entry t0 time0 tl "
        "truncation truncated truncation_time truncation_age left_truncation left_truncated truntime eintrittsalter"
    ),
    "count": _set(
        "count counts qty quantity quantities freq frequency frequencies n weight number_in_state anzahl stuckzahl "
        "haufigkeit effectif quantite cantidad quantidade quantita aantal"
    )
    | {f"{number} {things}" for number in ("number", "no", "num", "n") for things in _COUNTED.split()},
    "removed": _set("removed removals removal withdrawn withdrawals number_removed"),
    "failures": _set("failures failure_times failure_time number_failed number_failures"),
    "suspensions": _set(
        "suspensions suspension_times suspension_time survivors censored_times censored_time censoring_times "
        "number_suspended number_censored"
    ),
    "failed": _set("status event observed failed failure fail dead death died broken"),
    "censored": _set("censored suspended suspension survived right_censored runout run_out still_running"),
    "nondetect": _set("left_censored nondetect non_detect below_detection"),
    "status": _set("censoring censor cens state type fate outcome result delta category state_f_or_s f_s tag"),
    "mode": _set(
        "mode modes cause failure_mode failure_modes failure_cause cause_failure mode_failure cause_death root_cause "
        "failure_type type_failure failure_mechanism mechanism failure_reason failed_part failed_component defect "
        "fault reason removal_reason ausfallart ausfallursache fehlerart ursache causa mode_de_defaillance "
        "modo_de_falla modo_de_fallo modo_de_falha"
    ),
    "amount": _set("number units num no amount"),  # a count in some files and a serial number in others
    "identifier": _set("id index serial serial_number serial_no sn s_n unit item row obs sample specimen nr unnamed_0"),
    "note": _set("note notes comment comments remark remarks description memo bemerkung kommentar notas remarque"),
}
_OF_PROGRAMS = {
    "event_at": "time",
    "_t": "time",
    "_t0": "entry",
    "_d": "failed",
    "_st": "identifier",
}  # lifelines and Stata

# What a name hints at, if it has no role: patterns that are sought in its words, joined by spaces.
_FAILURE = (
    r"\b(fail|death|died|dead|broke|breakd|fault|claim|defail|panne|fall[ao]|falha|averia|guast)|ausf[ae]ll|ausgefall"
)
_MONEY = r"\b(price|cost|usd|eur|prix|cout|precio|costo|coste|prezzo|preco|prijs)\b|preis|kosten"
# A word must head the name, with at most a unit or the like after it: "Machine 2" is a label, "Machine stopped" is not.
_HEAD = r"( (id|code|type|level|\w|[km] ?\w{1,2}|bar|vac|vdc|of .*))?$"
_HINTS = {
    "failure": _FAILURE,
    "end": _FAILURE + r"|\b(stop|remov|retir|replac|return|repair|exit|decommission|scrap|last|until|censor|ausbau)"
    r"|\b(end|ende|ended|to|off|out|fin|baja)\b",
    "start": r"\b(instal|start|begin|commission|in ?service|buil[dt]|manufact|produc|ship|sold|sale|purchas|deliver"
    r"|birth|born|deploy|regist|origin|fitted|einbau|inbetrieb|baujahr|mise en|inicio|debut|entry|enter)"
    r"|\b(from|since|on|alta)\b",
    "calendar": r"\b(date|dt|years?|yr|fecha|annee|ano|anno)\b|(?<!up)date\b|datum|jahr|jaar",
    "time": r"time\b|zeit\b|dauer|stunden|cycles|zyklen|ciclos|hours|days|yrs|\b(distance|odometer|follow ?up|tenure"
    r"|duree|duracion|tempo|vida|tage|jours|dias|laufleistung|kilomet)",
    "follow-up": r"\b(follow|fu|futime|duration|since)\b|followup",
    "number": r"^(number|no|num|n|nb|nombre|numero|anzahl) \w| (count|qty|quantity)$"
    r"|(sample|batch|lot|fleet|group) size",
    "batch": r"\b(batch|lot|group|charge|lote|gruppe|groupe|grupo|cohort)" + _HEAD,
    "label": r"\b(id|serial|site|plant|factory|location|city|country|region|line|rig|station|position|operator|supplier"
    r"|vendor|manufacturer|customer|model|design|version|variant|material|brand|make|colou?r|name|sex|gender|treatment"
    r"|trt|arm|inst|institution|centre|center|product|part|asset|machine|zip|postcode|order|standort|werk|ort"
    rf"|hersteller|lieu|usine|planta|sitio|serie){_HEAD}|nummer$|(?<!total) (no|nr|number)$"
    f"|{_MONEY}",
    "money": _MONEY,
    "measure": r"\b(volts?|voltage|kv|kva|temp|temperatur[ea]?|celsius|kelvin|degrees?|deg|stress|load|pressure"
    r"|humidity|speed|rpm|hz|current|power|kw|mpa|psi|kg|lbs?|mm|mass|length|width|diameter|thickness|dose|rating|capacity"
    rf"|spannung|druck|tension|voltaje){_HEAD}",
    "inspected": r"inspect|examin|tested|sampled|checked|gepruft",
    "at-risk": r"risk|entering|exposed",
    "remaining": r"remain|surviv|running|alive|\bleft\b|balance",
    "shipped": r"ship|sold|sales|in service|produc|deliver|instal",
    "sighting": r"\b(last|seen|read|reading|checked|inspect\w*|observ\w*|follow\w*|as of|until|contact)\b",
    "right-truncation": r"^tr$|right trunc|trunc\w* right",
    "limit": r"\b(trun\w*|limit|until|cut ?off|window|horizon)\b",
    "exposure": r"\bexposure\b|\b(total|cumulative|accumulated|fleet|unit|device|drive|component|machine|person"
    r"|patient)s? (\w+ )?(time|hours|hrs|days|months|years|cycles|km|miles)\b",
}
_ABOUT_LIFE = _set("to of in at on the until failure fail failed event service operating running run test total")
_CALENDAR_PERIODS = _set("age day week month year x")  # as often a covariate or a label as the time

_FATES = {
    "exact": _set(
        "f fail failed failure failures exact dead death died event broken observed uncensored not_censored "
        "ausgefallen defaillant fallado"
    ),
    "right": _set(
        "s c r suspended suspension susp censored censor cens survived survivor surviving right right_censored "
        "running alive working unfailed not_failed removed withdrawn runout run_out in_service still_running "
        "no_failure zensiert censure censurado in_betrieb en_service en_servicio"
    ),
    "left": _set("l left left_censored"),
    "interval": _set("i interval interval_censored"),
}
# These mean a survivor among failure modes, but do not show that a column is about fates.
_SOUND = re.compile(
    r"0|ok|okay|good|fine|pass(ed)?|intact|intakt|healthy|normal|active|installed|nil|no|nff|i o|keine?r?"
    r"|aucune?|ningun[oa]|nenhuma?|nessun[oa]|geen"
    r"|lauft|operat(ing|ional)|function(ing|al)|unbroken|in (use|operation)|still .*"
    r"|(no|not|non|did not|without|keine?|ohne|sans|pas de|aucune?|sin|sem) (fail|fault|defe|event|br[eo]|ausfall"
    r"|fehler|panne|defail|fall|falh).*|(end of|stopped) (test|study)|(test|study) (end|stop|termin|complet).*"
    r"|(censor|suspen|surviv).*"
)
_ENDED = re.compile("censor|suspen|test|study")
_RUNNING = re.compile(
    r"(still )?(running|working|alive|active|operat(ing|ional)|function(ing|al)|installed|in (service|use|operation))"
    r"|in betrieb|en service|en servicio|lauft"
)
_PERHAPS_SOUND = re.compile(
    r"[scr]|right|(no|not|non|kein\w*|nicht|sans|sin)\b.*|.*\b(prevent|schedul|plann|retir|sold|lost|remov|upgrad"
    r"|maint|stop|spare|standby|servic|run|work|terminat|censor|suspen|surviv|ongoing|operativ|funcion|dnf).*"
)
TRUTHS = {"1": True, "true": True, "yes": True, "y": True, "t": True} | dict.fromkeys(("0", "false", "no", "n"), False)
FOREIGN_TRUTHS = dict.fromkeys(
    ("ja", "j", "wahr", "oui", "vrai", "si", "sí", "sim", "verdadero"), True
) | dict.fromkeys(("nein", "nee", "falsch", "non", "faux", "não", "falso"), False)
SIGNS = {"<": "left", ">": "right", "=": "exact"}  # kept in a column of their own, beside the number
AVERAGES = _set("mean average avg median")
_SUMMARIES = AVERAGES | _set("total totals subtotal sum summe gesamt zwischensumme totale totaal")
_SUMMARY = re.compile(rf"(.{{1,20}}[ -])?({'|'.join(_SUMMARIES)})( .{{1,20}})?:?", re.IGNORECASE)
# Units of a stress, as `plain_unit` spells them. A lone A is left out, since lots are named 1A and 2A as well.
STRESS_UNITS = _set("c k f v kv mv Mv vdc vac kv/mm ma w kw hz khz rpm bar kpa Mpa mpa gpa psi ksi kn kg mm % %rh")


def words(text: str) -> list[str]:
    """Its words, in lower case and without accents."""
    plain = text if text.isascii() else re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())


def role_of(name: str | None) -> str | None:
    """What a column of this name usually holds."""
    if name in _OF_PROGRAMS:
        return _OF_PROGRAMS[name]
    full = words(name or "")
    core = [word for word in words(re.sub(r"\(.*?\)|\[.*?\]", "", name or "")) if word not in _FILLER]
    for phrase in (core, [word for word in core if word not in UNITS]):
        for role, names in _ROLES.items():
            if " ".join(phrase) in names:
                return None if role == "count" and "measure" in hints_of(name) else role  # Frequency (Hz)
    if {"status", "indicator", "censoring", "flag"} & set(full):
        return "status"
    if {"id", "serial"} & set(full):
        return "identifier"
    return "time" if _TIME & set(full) else None


def hints_of(name: str | None) -> frozenset[str]:
    """The keys of `_HINTS` that some part of this name suggests."""
    phrase = " ".join(words(name or ""))
    return frozenset(hint for hint, pattern in _HINTS.items() if re.search(pattern, phrase))


def names_a_summary(cell: str) -> bool:
    """Whether it is a label such as Total, Grand total or Mean life."""
    return bool(_SUMMARY.fullmatch(cell))


def names_a_calendar_period(name: str | None) -> bool:
    return set(words(name or "")) <= _CALENDAR_PERIODS


def plainly_names_life(name: str | None) -> bool:
    """Whether it says that and nothing else, as `Hours to failure` does, and `Age` and `Hours per day` do not."""
    return set(words(name or "")) <= _TIME | _ABOUT_LIFE | {"t"} and not names_a_calendar_period(name)


def unit_in(name: str | None) -> str | None:
    """The unit of time, if a column's name gives one and says nothing else, such as thousands or a log."""
    said = set(words(name or "")) - {"distance", "odometer"}
    units = {unit for unit, spellings in _UNIT_SPELLINGS.items() if said & _set(f"{unit} {spellings}")}
    return units.pop() if len(units) == 1 and plainly_names_life(" ".join(said)) and len(said & UNITS) == 1 else None


@lru_cache(maxsize=4096)
def fate_of(cell: str) -> str | None:
    phrase = " ".join(words(cell))
    return next((fate for fate, names in _FATES.items() if phrase in names), None)


def means_survivor(cell: str) -> bool:
    """Whether it does so among failure modes, where a lone letter, or Right, could be a mode."""
    phrase = " ".join(words(cell))
    return (fate_of(cell) == "right" and len(phrase) > 1 and phrase != "right") or bool(_SOUND.fullmatch(phrase))


def means_running(cell: str) -> bool:
    return bool(_RUNNING.fullmatch(" ".join(words(cell))))


def is_sound(cell: str) -> bool:
    """Whether it says that a unit works, and nothing of its leaving."""
    phrase = " ".join(words(cell))
    return bool(_SOUND.fullmatch(phrase) or phrase in ("unfailed", "online")) and not _ENDED.search(phrase)


def means_removed(cell: str) -> bool:
    return bool(
        re.match(r"remov|withdr|retir|scrap|replac|decommis|sold|lost|schedul|prevent|plann", " ".join(words(cell)))
    )


def may_mean_survivor(cell: str) -> bool:
    phrase = " ".join(words(cell))
    misspelt = get_close_matches(phrase, _FATES["right"], n=1, cutoff=0.8)
    return fate_of(cell) != "exact" and bool(misspelt or _PERHAPS_SOUND.fullmatch(phrase))


def code_of(cell: str) -> str:
    """A status cell in one spelling, so that 1, 1.0 and 1,00 are the same."""
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", unicodedata.normalize("NFC", cell).strip().casefold())
