"""Users' words and names in LaTeX, where they stay what they are and never become commands."""

from __future__ import annotations

import re
import unicodedata

_SPECIAL = {each: f"\\{each}" for each in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega"
)
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = frozenset([*_SMALL.split(), *_CAPITAL.split(), "varepsilon", "varphi", "vartheta"])


def _spelt(letter: str) -> str:
    """The name that LaTeX has for a Greek letter, or the character itself."""
    words = unicodedata.name(unicodedata.normalize("NFKC", letter)[0], "").replace("LAMDA", "LAMBDA").split()
    name = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower() if words else ""
    return name if words[:1] == ["GREEK"] and name in GREEK else letter


def latex_text(text: str) -> str:
    def spell(letter: str) -> str:
        if (name := _spelt(letter)) != letter:
            return rf"$\{name}$"
        return _SPECIAL.get(letter, letter if letter.isprintable() else " ")

    return "".join(map(spell, text))


def latex_symbol(name: str) -> str:
    """beta becomes a Greek letter, u1 and S_old get subscripts, and a word is upright."""
    head, *tails = re.sub(r"^([^\W\d_]+)(\d+)(?=_|$)", r"\1_\2", name).split("_")
    is_letter = len(head) == 1 or head in GREEK
    if not all([head, *tails]) or not (is_letter or len(tails) == 0 or tails[0][0].isdigit()):
        return latex_word(name)
    # The parts of a number, as of the ages 0_4, stay together.
    tails = re.sub(r"(?<=\d) (?=\d)", "_", " ".join(tails)).split()
    return _part(head) + (f"_{{{','.join(map(_part, tails))}}}" if tails else "")


def latex_word(name: str) -> str:
    return rf"\text{{{latex_text(name)}}}"


def _part(part: str) -> str:
    part = _spelt(part) if len(part) == 1 else part
    if part in GREEK:
        return f"\\{part}"
    return part if part.isascii() and (len(part) == 1 or part.isdigit()) else latex_word(part)


def latex_number(value: float, digits: int) -> str:
    """For mathematics."""
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{value:.{digits}g}").replace("inf", r"\infty")
