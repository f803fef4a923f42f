"""Reads a trace's time stamps, in the spellings that spreadsheets and monitoring systems use."""

import calendar
import re
from datetime import UTC, datetime, timedelta, timezone

DAY_S = 86_400

_MONTHS = {
    spelling.casefold(): month
    for month in range(1, 13)
    for spelling in (calendar.month_name[month], calendar.month_abbr[month])
} | {"sept": 9}
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?:z|utc|gmt)?"
    r"(?:(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?$"
)
_DECORATION = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|t)\b")


def has_date(text: str) -> bool:
    return not _CLOCK.fullmatch(text.casefold())


def parse_timestamp(text: str, *, day_first: bool) -> float:
    """Unix time, taking a stamp with no zone as UTC; or, for a bare 14:30, seconds past midnight.

    `day_first` settles 01/02/2024. Raises ValueError for what is not a date or a time.
    """
    text = text.strip("='\"[]")
    if text.isdecimal() and len(text) > 8:
        text = f"{text[:8]}T{text[8:]}"
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return _parse_other(text.casefold(), day_first)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _parse_other(text: str, day_first: bool) -> float:
    clock = _CLOCK.search(text)
    if clock is None:
        return _parse_date(text, day_first).timestamp()
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 24) or minute > 59 or second >= 61:
        raise ValueError(text)
    if clock["half"]:
        hour = hour % 12 + 12 * clock["half"].startswith("p")
    since_midnight = 3600 * hour + 60 * minute + second
    if clock.start() == 0:
        return since_midnight
    offset = timedelta(hours=int(clock["zone_hours"] or 0), minutes=int(clock["zone_minutes"] or 0))
    zone = timezone(-offset if clock["sign"] == "-" else offset)
    midnight = _parse_date(text[: clock.start()], day_first).replace(tzinfo=zone)
    return midnight.timestamp() + since_midnight


def _parse_date(text: str, day_first: bool) -> datetime:
    parts = re.findall(r"\d{1,4}|[^\W\d]+", _DECORATION.sub(" ", text))
    first, second, _ = parts
    day_first = day_first or "." in text  # dotted dates put the day first
    if len(first) == 4 and first.isdecimal():
        year, month, day = parts
    elif second in _MONTHS or (day_first and first not in _MONTHS):
        day, month, year = parts
    else:
        month, day, year = parts
    century = 0 if len(year) > 2 else 1900 if int(year) >= 69 else 2000
    return datetime(century + int(year), _MONTHS.get(month) or int(month), int(day), tzinfo=UTC)
