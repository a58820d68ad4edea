"""The headings under which spend stands."""

from __future__ import annotations

import unicodedata

from ._headings import words_of

_MONEY = set(
    words_of(
        "spend spent spends spending adspend cost costs expense expenses kosten ausgaben ausgegeben "
        "ausgegebener werbekosten coût coûts dépense dépenses dépensé coste costo gasto gastos gastado custo "
        "inversión spesa speso uitgaven"
    )
)
_AMOUNTS = set(words_of("amount eur euro euros usd gbp dollars betrag montant importe"))
_MEDIA = set(
    words_of(
        "budget ads ad advertising marketing media paid promo promotion social search referral referrals "
        "reward rewards display video tv radio print outdoor ooh ppc sem affiliate affiliates influencer "
        "influencers sponsorship facebook meta instagram google adwords youtube tiktok linkedin snapchat"
    )
)
_RATIOS = set(words_of("per pro par por avg average cpc cpm cpa conv roas return rate"))
_EARNINGS = set(words_of("revenue sales income profit umsatz value price gdp"))


def names_money(heading: str) -> bool:
    """As "Amount spent (EUR)" does, and "Cost per click" does not."""
    words = set(words_of(heading))
    return not (words & _RATIOS or "/" in heading) and bool(words & _MONEY or (words and words <= _AMOUNTS))


def suggests_spend(heading: str, cells: list[str]) -> bool:
    """It names money, or nothing but a medium, or its cells are in a currency."""
    if (words := set(words_of(heading))) & (_EARNINGS | _RATIOS):
        return False
    has_sign = any(unicodedata.category(c) == "Sc" for c in heading + "".join(cells[:50]))
    return names_money(heading) or has_sign or bool(words and words <= _MEDIA | _AMOUNTS)
