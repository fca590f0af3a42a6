"""The words that people use for columns and for a unit's fate."""

import re


def _set(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


UNITS = _set(
    "h hr hrs hour hours min mins minutes s sec seconds d day days week weeks month months year years "
    "cycle cycles km miles revolutions stunden heures horas"
)
_TIME = UNITS - {"s", "d"} | _set(
    "time times life lifetime lifetimes age duration ttf survival mileage lebensdauer zeit temps tiempo"
)
_FILLER = _set("is has of at the bound limit value values indicator flag code")
_ROLES = {
    "time": _set("t x"),
    "lower": _set("lower left low lo start from l xl time1 lower_time start_time last_inspected last_inspection"),
    "upper": _set("upper right high hi end stop to u r xr time2 upper_time end_time state_end_time"),
    "count": _set("count counts qty quantity freq frequency n weight number_in_state number_units anzahl"),
    "removed": _set("removed removals removal withdrawn withdrawals number_removed"),
    "failures": _set("failures failure_times failure_time number_failed number_failures"),
    "suspensions": _set(
        "suspensions suspension_times suspension_time survivors censored_times censored_time censoring_times "
        "number_suspended number_censored"
    ),
    "failed": _set("status event observed failed failure fail dead death died"),
    "censored": _set("censored suspended suspension survived right_censored"),
    "status": _set("censoring censor cens state type fate outcome result delta category state_f_or_s f_s tag"),
    "amount": _set("number units num no amount"),  # a count in some files and a serial number in others
    "identifier": _set("id index serial serial_number serial_no sn s_n unit item row obs sample specimen nr unnamed_0"),
}
_FATES = {
    "exact": _set("f fail failed failure failures exact dead death died event broken observed uncensored not_censored"),
    "right": _set(
        "s c r suspended suspension susp censored censor cens survived survivor surviving right right_censored "
        "running alive working unfailed not_failed removed withdrawn runout run_out in_service"
    ),
    "left": _set("l left left_censored"),
    "interval": _set("i interval interval_censored"),
}
TRUTHS = {"1": True, "true": True, "yes": True, "y": True, "t": True} | dict.fromkeys(("0", "false", "no", "n"), False)


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def role_of(name: str | None) -> str | None:
    """What a column of this name usually holds."""
    full = words(name or "")
    core = [word for word in words(re.sub(r"\(.*?\)|\[.*?\]", "", name or "")) if word not in _FILLER]
    for phrase in (core, [word for word in core if word not in UNITS]):
        for role, names in _ROLES.items():
            if " ".join(phrase) in names:
                return role
    if {"status", "indicator", "censoring", "flag"} & set(full):
        return "status"
    if {"id", "serial"} & set(full):
        return "identifier"
    return "time" if _TIME & set(full) else None


def fate_of(cell: str) -> str | None:
    phrase = " ".join(words(cell))
    return next((fate for fate, names in _FATES.items() if phrase in names), None)


def code_of(cell: str) -> str:
    """A status cell in one spelling, so that 1, 1.0 and 1,00 are the same."""
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", cell.strip().casefold())
