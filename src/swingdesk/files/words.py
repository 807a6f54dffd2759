"""The words by which headers say what a column holds."""

import re
import unicodedata


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


DATE = _set(
    "date dates datum data fecha dato dia day tag jour den datetime time times timestamp stamp "
    "zeit zeitstempel zeitpunkt mtu settlementdate deliverydate tradingdate gasday liefertag dt"
)
HOUR = _set("hour hours hr h he hb stunde ora hora heure uur hodina godzina timme hourending")
PERIOD = _set(
    "period periode periodo perioda interval sp slot quarter qh viertelstunde settlementperiod "
    "tp isp ptu mtu periodid"
)
START = _set("start starts starting begin beginning from von beginn debut inizio hb")
END = _set("end ends ending ended to until till bis ende fin fine he hourending")
RECORDED = _set(
    "created creation published publish publication updated modified export lastchanged"
)
TRADED = _set("trade trading traded auction handelstag")
REPEATED = _set("repeated dst dstflag")
YEAR, MONTH = _set("year yr yyyy jahr ano anno annee rok"), _set("month mm monat mes mese mois")
DAY = _set("day dd tag dia giorno jour den")
MINUTE = _set("minute minutes")
PRICE = _set("price prices preis prix prezzo precio pris prijs cena lmp lbmp rrp spot")
UNIT = _set("currency unit")
KEY = _set("id ptid index unnamed nbr version weekday week")

HEADING = (DATE | HOUR | PERIOD | START | END | PRICE | YEAR | MONTH) | _set(
    "product profile contract settlement value wert volume node parent probability name deal file"
)


def words_of(header: str) -> set[str]:
    """Lower-case words without accents; SettlementDate and settlement_date give the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)
    spaced = re.sub(r"(?i)(?<=interval)(start|end)(?=time)", r" \1 ", spaced)
    plain = unicodedata.normalize("NFKD", spaced.casefold())
    return set(re.findall(r"[a-z]+", re.sub(r"[\u0300-\u036f]", "", plain)))


def folded(name: str) -> str:
    """A name as it is compared: case, spacing and the encoding of accents do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
