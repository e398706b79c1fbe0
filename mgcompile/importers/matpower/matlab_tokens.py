"""MATLAB text as a stream of tokens."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from mgcompile.errors import Fault, InputError

TOKEN = re.compile(
    r"""
      (?P<blank>      [^\S\n]+ | [%\#].* | \.\.\..*\n? )
    | (?P<number>     (?: [0-9]+ (?: \.(?![*/^']|\.\.) [0-9]* )? | \.[0-9]+ ) (?: [eE][+-]?[0-9]+ )? )
    | (?P<name>       [A-Za-z]\w* (?: \.[A-Za-z]\w* )* )
    | (?P<transpose>  (?<=[\w)\]}']) \.?' )
    | (?P<text>       '(?:[^'\n]|'')*' | "(?:[^"\n]|"")*" )
    | (?P<symbol>     \.[*/^] | [=~<>]= | . | \n )
    """,
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    spaced: bool  # follows a blank, which separates the items of a matrix


class Tokens:
    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self._lines = re.split(r"\r\n|\r|\n", text)
        self._tokens = list(_scan("\n".join(_without_block_comments(self._lines)) + "\n"))
        self.position = 0

    def peek(self, ahead: int = 0) -> Token:
        if self.position + ahead < len(self._tokens):
            return self._tokens[self.position + ahead]
        return Token("finish", "", self._tokens[-1].line if self._tokens else 1, False)

    def take(self) -> Token:
        token = self.peek()
        self.position += 1
        return token

    def accept(self, *texts: str) -> bool:
        found = self.peek().text in texts
        self.position += found
        return found

    def expect(self, *texts: str) -> None:
        if not self.accept(*texts):
            self.unexpected(self.peek())

    def unexpected(self, token: Token) -> NoReturn:
        words = {"": "end of file", "\n": "end of line"}
        self.fail(f"unexpected {words.get(token.text, repr(token.text))}", token.line)

    def fail(self, reason: str, line: int | None = None) -> NoReturn:
        line = line or self.peek(-1).line
        statement = " ".join(self._lines[line - 1].split())[:80]
        raise InputError(Fault(f"cannot interpret `{statement}`: {reason}", self.file, line))


def _without_block_comments(lines: list[str]) -> Iterator[str]:
    depth = 0
    for line in lines:
        depth += line.strip() == "%{"
        # A comment in place of each line keeps the line numbers.
        yield "%" if depth else line
        depth -= depth > 0 and line.strip() == "%}"


def _scan(text: str) -> Iterator[Token]:
    line, spaced = 1, False
    for match in TOKEN.finditer(text):
        if match.lastgroup != "blank":
            yield Token(str(match.lastgroup), match[0], line, spaced)
        spaced = match.lastgroup == "blank"
        line += match[0].endswith("\n")
