"""Split a formula into words, and catch the slips that people make in typing one."""

import re
from typing import NoReturn

from regimap import limits
from regimap.errors import InputError
from regimap.files import TYPOGRAPHY, brief, tidy

KEYWORDS = ("and", "or", "not", "if", "else")

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789-")
_NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{_NAME})"
    r"""|(?P<text>'[^']*'|"[^"]*")"""
    rf"|(?P<raised>⁻?[{_RAISED[:-1]}]+)"
    r"|(?P<sign>\*\*|[<>=!]=|//|&&|\|\||=[<>]|<>|\S)"
)
_SIGNS = {sign: sign for sign in "+ - * / % ** ( ) , < <= > >= == !=".split(" ")}  # noqa: SIM905
_SIGNS |= dict.fromkeys("×·⋅∙∗", "*") | {"^": "**", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
_INSTEAD = {
    **dict.fromkeys(["&", "&&"], 'Write "and".'),
    **dict.fromkeys(["|", "||"], 'Write "or", or abs(x) for a magnitude.'),
    **dict.fromkeys("!~", 'Write "not".'),
    **dict.fromkeys("[]{}", "Use round brackets."),
    **dict.fromkeys("?:", 'Write a choice as "a if condition else b".'),
    **dict.fromkeys("'\"", "A quote is left open."),
    "=": 'Give only the right-hand side of an equation, and compare with "==".',
    "=<": 'Write "<=".',
    "=>": 'Write ">=".',
    "<>": 'Write "!=".',
    "//": "Write floor(a / b).",
    "√": "Write sqrt(x).",
    ".": "Call a function by its plain name, as in exp(x).",
}


def is_name(text: str) -> bool:
    """Tell whether a formula can refer to something by this name."""
    return bool(re.fullmatch(_NAME, text)) and text not in KEYWORDS


def refuse(where: str, text: str, problem: str) -> NoReturn:
    """Raise the error for a bad formula."""
    raise InputError(f"{where} = {brief(text)} {problem}")


def tokenize(text: str, where: str) -> list[tuple[str, str]]:
    """Return (kind, spelling) pairs. The kinds are number, name, text and sign."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        refuse(where, text, f"is longer than {limits.EXPRESSION_CHARACTERS} characters. Split it.")
    tokens: list[tuple[str, str]] = []
    calls: list[bool] = []  # For each open bracket: does it hold a function's arguments?
    for match in _TOKEN.finditer(tidy(text).translate(TYPOGRAPHY)):
        kind, word = str(match.lastgroup), match[0]
        last_kind, last = tokens[-1] if tokens else ("sign", "")
        if kind == "raised":
            tokens.append(("sign", "**"))
            kind, word, last_kind, last = "number", word.translate(_LOWERED), "sign", "**"
        elif word in KEYWORDS:
            kind = "sign"
        elif kind == "sign":
            if word not in _SIGNS:
                hint = _INSTEAD.get(word, "Remove it.")
                refuse(where, text, f"has {word!r}, which formulas do not use. {hint}")
            word = _SIGNS[word]
        after_value = last_kind != "sign" or last == ")"
        if after_value and (kind != "sign" or (word == "(" and last_kind != "name")):
            refuse(where, text, f'lacks an operator. For a product, write "{last} * {word}".')
        if (kind, word) == ("sign", "("):
            calls.append(last_kind == "name")
            if len(calls) > limits.BRACKET_DEPTH:
                refuse(where, text, f"nests more than {limits.BRACKET_DEPTH} brackets. Split it.")
        elif word == ")":
            if not calls:
                refuse(where, text, 'has a ")" too many.')
            calls.pop()
        elif word == "," and not (calls and calls[-1]):
            refuse(where, text, "has a stray comma. Write decimals with a point, as in 0.5.")
        tokens.append((kind, word))
    if calls:
        refuse(where, text, 'lacks a closing ")".')
    if not tokens:
        refuse(where, text, "is empty. Write a formula or a number.")
    return tokens
