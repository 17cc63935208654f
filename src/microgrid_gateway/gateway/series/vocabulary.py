"""The words by which headers say what a column holds. Each pattern is searched for in `plain` text."""

import re
import unicodedata


def plain(text: str) -> str:
    """Lower-case words without accents or punctuation: ``HourUTC`` and ``hour_utc`` are ``hour utc``."""
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFC", letters))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def squeezed(text: str) -> str:
    """What is left of a name when case, spaces and punctuation do not count."""
    return plain(text).replace(" ", "")


_UNSPACED: list[str] = []


def _words(spaced: str, unspaced: str = "") -> re.Pattern[str]:
    """Matches whole words of ``spaced``, where ``*`` is any letters, and ``unspaced`` anywhere."""
    _UNSPACED.extend(unspaced.split())
    whole = "|".join(word.replace("*", r"\w*") for word in spaced.split())
    return re.compile("|".join([rf"\b(?:{whole})\b", *unspaced.split()]))


LOAD = _words(
    "load consum* consom* demand usage last lastgang verbrauch stromverbrauch gesamtverbrauch verbruik "
    "hausverbrauch home house household forbruk forbrug forbrukning kulutus zuzycie spotreba",
    "부하 사용량 소비 수요 使用量 需要 负荷 用电 потреблен нагрузк",
)
PV = _words(
    "pv solar* photovolta* fotovolta* produc* produk* produz* generat* generacion yield erzeugung ertrag "
    "opwek*",
    "태양광 발전량 太陽光 発電 光伏 发电 выработк",
)
# A part or a relative of the load or the PV, which must not be taken for the whole.
PARTIAL = _words(
    "self eigen* auto* direct* grid netz* net residual battery batter* export* import* feed* from to "
    "max* min peak reactive reactiva apparent dc phase l1 l2 l3 wind gas heat capacity limit",
    "최대 最大",
)
PRICE = _words(
    "*price* *preis* prix precio prezzo preco prijs *pris hinta cena lmp smp rrp",
    "가격 단가 価格 电价 цена",
)
RATE = _words("tarif* rate cost")
UNIT = _words("unit* einheit eenheid unidad* values", "단위 単位")
EXPORT = _words("export* feed* sell* einspeis* inject* teruglever*")
COUNTER = _words(
    r"counter cumul* accumul* lifetime index register meter\sreading* zahlerstand zaehlerstand meterstand*",
    "누적 지침 積算 累计",
)

START = _words("start* begin* from von ab van debut inicio inizio desde fra", "시작 開始 开始")
END = _words(
    "end ends ending ended endtime enddate until to he bis ende *ende tot eind* fin fim fine hasta til",
    "종료 終了 结束",
)
TIME = _words(
    "*time* *date* *datum* *zeit* ts epoch unix utc fecha data dia jour giorno tijd* horodat* ^start$",
    "일시 날짜 일자 거래일 日時 日付 年月日 时间 日期 дата время",
)
# When a row was written, which is not when its interval was.
WRITTEN = _words("revis* modif* updat* *changed creat* publish* publicat* issued exported inserted")
TOTAL = _words("total* subtotal sum summe gesamt* totaal", "합계 소계 合計 合计 итого")
LOCAL = _words("local* lokal* ortszeit")
YEAR = _words("year yyyy jahr annee ano anno jaar", "년 연도")
MONTH = _words("month monat mois mes mese maand", "월")
DAY = _words("day tag jour dia giorno dag", "일$")
HOUR = _words("hour hr he stunde heure hora ora uur godzina hodina time", "시간 시각 時刻 час")
MINUTE = _words("minute minuto minuut", "분$")
PERIOD = _words("period* interval* sp quarter* viertelstunde slot", "コマ")

# The start of each month's name in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip


def month_number(name: str) -> int | None:
    return next((month for month, starts in enumerate(_MONTHS, 1) if re.match(starts, plain(name))), None)


def telltale_words() -> list[str]:
    """Words outside ASCII that exports often hold. They come out right in one code page only."""
    return [word for word in _UNSPACED if len(word.rstrip("$")) > 1] + ["1시", "오전", "오후"]
