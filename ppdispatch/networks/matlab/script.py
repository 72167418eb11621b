"""Follows a file's statements, and gives the variables that they leave."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ppdispatch.errors import InputError
from ppdispatch.networks.matlab.expressions import NAME, Reader
from ppdispatch.networks.matlab.statements import CLOSERS, OPENERS, QUOTED, Statement, split_statements
from ppdispatch.networks.matlab.values import CONSTANTS, FUNCTIONS, Arithmetic, NotUnderstood, is_true, scalar

_PATH = re.compile(rf"{NAME.pattern}(?:\.{NAME.pattern})*")
_ASSIGNS = re.compile(r"(?:[-+]|\.?[*/])?=(?!=)")  # Octave has += and the like
_LIST_FROM_CALL = re.compile(r"\s*\[([\w\s,~]*)\]\s*=\s*(\w+)\s*(?:\(\s*\)\s*)?")
_LITERAL = re.compile(r"\s*(?:\[[^\]]*\]|\{[^}]*\})\s*")
# Commands that only touch the screen, and functions that only print.
_COMMAND = re.compile(
    rf"\s*(?:clc|close|format|warning|more|echo|tic|toc|disp)(?:[ \t]+(?:[\w:]+|{QUOTED}))*+\s*",
)
_CALL_WITH_WORDS = re.compile(r"""\s*(\w+)\s*\(((?:\s*(?:'\w+'|"\w+")\s*,?)*+)\s*\)\s*""")
_CLEAR = re.compile(r"\s*clear(?:vars)?((?:[ \t]+\w+)*+)\s*")
_FORMATTING = ("num2str", "int2str", "mat2str", "sprintf", "length", "numel", "sum", "min", "max")
_PRINTING = ("disp", "display", "fprintf", "warning")


@dataclass(frozen=True)
class Vocabulary:
    """What a kind of file may use beside the language."""

    index_functions: Mapping[str, Mapping[str, int]]  # the outputs of each, in order, with their usual names
    index_script: str  # the command that defines them all under those names
    tables: Sequence[str]  # the fields whose content counts; any other may hold what is not understood
    ragged: Sequence[str]  # the fields whose rows may differ in length


@dataclass(frozen=True)
class Outcome:
    """The variables at the end of a file, and the names of those that its function returns."""

    variables: dict[str, Any]
    outputs: list[str]


def follow(text: str, vocabulary: Vocabulary) -> Outcome:
    """What MATLAB would have after the file. A statement that is reached and is not understood is an `InputError`."""
    script = _Script(iter(split_statements(text)), vocabulary)
    script.run()
    return Outcome(script.variables, script.outputs)


class _Script:
    """The state of a file that is being followed."""

    def __init__(self, statements: Iterator[Statement], vocabulary: Vocabulary) -> None:
        self.variables: dict[str, Any] = {}
        self.outputs: list[str] = []
        self._statements = statements
        self._vocabulary = vocabulary
        self._arithmetic = Arithmetic()
        self._open_ifs = 0
        self._has_function = False
        self._has_ended = False

    def run(self) -> None:
        for statement in self._statements:
            if statement.keyword == "return":
                return
            self._step(statement)
        if self._open_ifs:
            raise InputError("an `if` has no `end`; the file may be cut short.")

    def _step(self, statement: Statement) -> None:
        """Follow one statement, or refuse it by its line."""
        reader = Reader(statement.text, self.variables, self._arithmetic)
        try:
            self._follow(statement.keyword, reader)
        except NotUnderstood as error:
            line = statement.line_at(reader.position if error.position is None else error.position)
            raise InputError(
                f"line {line}: in `{statement}`, {error}. Only data and plain arithmetic are read, and files are not "
                "executed. If MATPOWER loads the case, write it out with savecase."
            ) from None

    def _follow(self, keyword: str, reader: Reader) -> None:
        if keyword == "function":
            self._function(reader.text)
        elif self._has_ended:
            raise NotUnderstood("a statement follows the end of the function")
        elif not keyword:
            self._statement(reader)
        elif keyword == "if":
            self._if(reader)
        elif keyword in ("elseif", "else") and self._open_ifs:  # the branch before it was taken
            self._skip_to(CLOSERS)
            self._open_ifs -= 1
        elif keyword not in CLOSERS or reader.text.strip():
            raise NotUnderstood(f"`{keyword}` is not followed")
        elif self._open_ifs:
            self._open_ifs -= 1
        else:
            self._has_ended = True

    def _function(self, header: str) -> None:
        """The first function is the file's own. Any other is dead code, since no call of it is read."""
        outputs, _, call = header.rpartition("=")
        if self._has_function or self.variables:
            name = NAME.findall(call)[:1]
            if set(name) & {*FUNCTIONS, *CONSTANTS, *_PRINTING, *_FORMATTING, *self._vocabulary.index_functions}:
                raise NotUnderstood(f"{name[0]} gets a meaning of its own")
            self._skip_to(CLOSERS)
        else:
            self.outputs = NAME.findall(outputs)
        self._has_function = True

    def _if(self, reader: Reader) -> None:
        """Go to the first branch whose condition holds."""
        self._open_ifs += 1
        while not is_true(reader.expression()):
            branch = self._skip_to((*CLOSERS, "elseif", "else"))
            if branch is None or branch.keyword == "else":
                return
            if branch.keyword in CLOSERS:
                self._open_ifs -= 1
                return
            reader = Reader(branch.text, self.variables, self._arithmetic)
        self._statement(Reader(reader.rest(), self.variables, self._arithmetic))  # as in `if (x) y = 1`

    def _skip_to(self, keywords: Sequence[str]) -> Statement | None:
        """Pass dead code, up to one of these keywords outside any inner block. None at the end of the file."""
        depth = 0
        for statement in self._statements:
            if depth == 0 and statement.keyword in keywords:
                return statement
            if statement.keyword in OPENERS:
                depth += 1
            elif statement.keyword in CLOSERS:
                depth -= 1
        return None

    def _statement(self, reader: Reader) -> None:
        """A statement with no keyword."""
        text = reader.text
        if (call := _CALL_WITH_WORDS.fullmatch(text)) and call[1] not in self.variables:  # close('all') is close all
            text = " ".join([call[1], *re.findall(r"\w+", call[2])])
        if not text.strip() or _COMMAND.fullmatch(text):
            return
        if text.strip() == self._vocabulary.index_script:
            for columns in self._vocabulary.index_functions.values():
                self.variables.update({name: scalar(float(column)) for name, column in columns.items()})
        elif match := _CLEAR.fullmatch(text):
            self._clear(match[1].split())
        elif match := _LIST_FROM_CALL.fullmatch(text):
            self._define_indices(re.findall(r"\w+|~", match[1]), match[2])
        else:
            self._assignment(reader)

    def _clear(self, names: list[str]) -> None:
        is_everything = not names or names[0] in ("all", "variables")
        for name in list(self.variables) if is_everything else names:
            self.variables.pop(name, None)

    def _define_indices(self, names: list[str], function: str) -> None:
        """`[PQ, PV, ...] = idx_bus`. The place in the list gives the value, whatever the name."""
        columns = self._vocabulary.index_functions.get(function, {})
        if not columns or len(names) > len(columns):
            raise NotUnderstood(f"{function!r} is not known with {len(names)} results")
        self.variables.update({name: scalar(float(at)) for name, at in zip(names, columns.values(), strict=False)})

    def _assignment(self, reader: Reader) -> None:
        """`name.field(rows, columns) = value`, or else a statement that only prints."""
        target = reader.take(_PATH)
        if target in _PRINTING and reader.take("("):
            self._check_printed(reader.rest())
            return
        path = target.split(".")
        old = _look_up(self.variables, path)
        subscripts = reader.subscripts(old) if old is not None and reader.take("(") else None
        sign = reader.take(_ASSIGNS) if target else ""
        if not sign:
            reader.position = 0
            reader.whole()
            return
        is_deletion = "".join(f"{sign}{reader.rest()[:20]}".split()) == "=[]"
        value = self._value(reader, path)
        if sign != "=":
            before = old if subscripts is None else self._arithmetic.pick(old, subscripts)
            value = self._arithmetic.combine(sign[:-1], before, value)
        if subscripts is not None and is_deletion:
            value = self._arithmetic.delete(old, subscripts)
        elif subscripts is not None:
            value = self._arithmetic.put(old, subscripts, value)
        self._store(path, value)

    def _check_printed(self, arguments: str) -> None:
        """What is printed is not worked out, but it must call nothing that could change the case."""
        code = re.sub(QUOTED, "", arguments)
        harmless = {*self.variables, *FUNCTIONS, *CONSTANTS, *_FORMATTING, "end"}
        for name in re.findall(rf"(?<![\w.]){NAME.pattern}", code):
            if name not in harmless:
                raise NotUnderstood(f"{name!r} is not known")
        if re.search(r"(?<![=~!<>])=(?!=)", code):
            raise NotUnderstood("it assigns to what it prints")

    def _value(self, reader: Reader, path: list[str]) -> Any:
        """The right side. Other programs add tables of their own to a case, and those need not be understood."""
        reader.target = ".".join(path)
        reader.ragged = path[-1] in self._vocabulary.ragged
        start = reader.position
        try:
            return reader.whole()
        except NotUnderstood:
            is_foreign = len(path) > 1 and path[1] not in self._vocabulary.tables
            if is_foreign and _LITERAL.fullmatch(reader.text, start):
                return []
            raise

    def _store(self, path: list[str], value: Any) -> None:
        """A struct is copied on the way, since another variable may share it."""
        holder = self.variables
        for name in path[:-1]:
            inner = holder.get(name)
            holder[name] = dict(inner) if isinstance(inner, dict) else {}
            self._arithmetic.spend(len(holder[name]))
            holder = holder[name]
        holder[path[-1]] = value


def _look_up(variables: Mapping[str, Any], path: list[str]) -> Any:
    """The value of `a.b.c`, or None."""
    value: Any = variables
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value
