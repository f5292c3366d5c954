"""Finds the defences in the source by the names of what they call, so that none is forgotten.

check    an `if` that leads to a report, or one side of its `||`     never holds
report   a report that no `if` leads to                              returns instead
call     a call of a function named check_* or verify_*              its checks never hold
test     a call that inspects memory or a seal, outside a check      finds nothing wrong
wipe     a call or a store that zeroes or fills memory               is left out
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .defences import CHANGES, Change
from .source import Function, MutationError, Source, Span

REPORTER = re.compile(r"\bFFMA_REPORT\s[\w\s]*?(\w+)\(|\b(ffma_report_\w+)\(")
CHECKER = re.compile(r"(^|_)(check|verify)(_|$)")
WIPER = re.compile(r"ffma_scrub_(fill|zero\w*)|sodium_memzero|explicit_bzero|(\w+_)?wipe(_\w+)?")
ZERO_STORE = re.compile(r"\*\(ffma_word_t \*\)[^;=]+= 0(?=;)")
# What each kind of test gives when nothing is wrong.
TESTS = {
    r"ffma_(scrub|canary)_(find|check)\w*": "0",
    r"(\w+_)?find_(damage|underflow|writes|in_\w+)": "0",
    r"\w+_((is|are)_(whole|sound|sealed|zero)(_short)?|in_zeros|bears_out)": "true",
}
# These define the tests and wipes. It is their uses that are defences.
PRIMITIVES = ("hardening/scrub.", "src/os/")


@dataclass(frozen=True)
class Mutant:
    name: str  # "function: code", which survives a move to another line or file
    kind: str
    path: str
    line: int
    span: Span
    prefix: str  # goes before the span, with the mutant's number for "@"
    suffix: str

    def __str__(self) -> str:
        return f"{self.path}:{self.line}: {self.kind} in {self.name}"


def mutant(source: Source, function: Function, kind: str, span: Span, *wrap: str) -> Mutant:
    name = f"{function.name}: {source.quote(span)}"
    return Mutant(name, kind, source.path, source.line(span.start), span, wrap[0], wrap[1])


def checks(source: Source, function: Function, reporters: set[str]) -> Iterator[Mutant]:
    branches = list(source.branches(function.body))
    conditions = []
    for name, call in source.calls(function.body):
        if name not in reporters:
            continue
        guards = [each.condition for each in branches if source.is_statement_of(call, each.body)]
        conditions += guards
        if not guards:
            leave = "return;" if function.result == "void" else f"return ({function.result}){{0}};"
            opening = f"({{ if (FFMA_MUTANT_CHECK(@)) {{ {leave} }} "
            found = mutant(source, function, "report", call, opening, "; })")
            yield dataclasses.replace(found, name=f"{function.name}: {name}")
    for condition in dict.fromkeys(conditions):
        for part in source.alternatives(condition):
            yield mutant(source, function, "check", part, "((", ") && !FFMA_MUTANT_CHECK(@))")


def feeds_a_check(source: Source, call: Span, found: Sequence[Mutant]) -> bool:
    """Whether the call is in a check's condition, or the next statement checks its result."""
    after = re.compile(r";\s*if \((FFMA_UNLIKELY\()?").match(source.code, call.end)
    next_condition = after.end() if after else None
    return any(each.span.holds(call) or each.span.start == next_condition for each in found)


def calls(source: Source, function: Function, found: Sequence[Mutant]) -> Iterator[Mutant]:
    for name, call in source.calls(function.body):
        if WIPER.fullmatch(name) and source.code[call.end] == ";":
            yield mutant(source, function, "wipe", call, "FFMA_MUTANT_SWAP(@, (void)0, (void)", ")")
        elif CHECKER.search(name) and not name.startswith("ffma_report_"):
            yield mutant(source, function, "call", call, "FFMA_MUTANT_MUTE(@, ", ")")
        for pattern, good in TESTS.items():
            if re.fullmatch(pattern, name) and not feeds_a_check(source, call, found):
                yield mutant(source, function, "test", call, f"FFMA_MUTANT_TEST(@, {good}, ", ")")
    for store in ZERO_STORE.finditer(source.code, function.body.start, function.body.end):
        span = Span(*store.span())
        yield mutant(source, function, "wipe", span, "FFMA_MUTANT_SWAP(@, (void)0, (void)(", "))")


def changes(source: Source, function: Function, listed: Sequence[Change]) -> Iterator[Mutant]:
    body = function.body
    for change in listed:
        in_place = re.match(change.path, source.path)
        if not (in_place and re.fullmatch(change.function, function.name)):
            continue
        if not change.old:
            edits = [(Span(body.start, body.start), f"if (FFMA_MUTANT(@)) {{ {change.new} }}", "")]
        else:
            uses = re.compile(change.old).finditer(source.code, body.start, body.end)
            spans = (source.with_arguments(Span(*use.span())) for use in uses)
            edits = [(span, f"FFMA_MUTANT_SWAP(@, {change.new}, ", ")") for span in spans]
        for span, prefix, suffix in edits:
            found = mutant(source, function, "change", span, prefix, suffix)
            yield dataclasses.replace(found, name=f"{function.name}: {change.name}")


def checkers(sources: Sequence[Source], reporters: set[str]) -> set[str]:
    """The functions from which a chain of direct calls leads to a report."""
    callees: dict[str, set[str]] = {}
    for source in sources:
        for function in source.functions():
            names = {name for name, _ in source.calls(function.body)}
            callees.setdefault(function.name, set()).update(names)
    found = set(reporters)
    while more := {name for name, names in callees.items() if names & found} - found:
        found |= more
    return found


def refuse_macros(source: Source, reporters: set[str]) -> None:
    for macro in re.finditer(r"^#define(?:\\\n|[^\n])*", source.text, re.MULTILINE):
        if reporters & set(re.findall(r"(\w+)\(", macro[0])):
            place = f"{source.path}:{source.line(macro.start())}"
            raise MutationError(f"{place}: a check in a macro cannot be disabled; use a function")


def find(sources: Sequence[Source]) -> list[Mutant]:
    reporters = {a or b for source in sources for a, b in REPORTER.findall(source.code)}
    checking = checkers(sources, reporters)
    mutants: list[Mutant] = []
    for source in sources:
        refuse_macros(source, reporters)
        for function in source.functions():
            mutants += changes(source, function, CHANGES)
            # Once a report is certain, an `if` only chooses its words.
            if function.name in reporters or source.path.startswith(PRIMITIVES):
                continue
            found = list(checks(source, function, reporters))
            mutants += found
            mutants += (
                each
                for each in calls(source, function, found)
                if each.kind != "call" or source.quote(each.span).partition("(")[0] in checking
            )
    seen: Counter[str] = Counter()
    for index, each in enumerate(mutants):
        seen[each.name] += 1
        if seen[each.name] > 1:
            mutants[index] = dataclasses.replace(each, name=f"{each.name} #{seen[each.name]}")
    return mutants


def unmatched_changes(mutants: Sequence[Mutant], listed: Sequence[Change] = CHANGES) -> list[str]:
    names = {each.name.partition(": ")[2] for each in mutants if each.kind == "change"}
    return [change.name for change in listed if change.name not in names]


def removing(sources: Sequence[Source], removals: Sequence[Sequence[Change]]) -> list[Mutant]:
    """The mutants that together take whole defences out."""
    listed = list(dict.fromkeys(change for removal in removals for change in removal))
    mutants = [
        each
        for source in sources
        for function in source.functions()
        for each in changes(source, function, listed)
    ]
    if missing := unmatched_changes(mutants, listed):
        raise MutationError(f"defences.py names what is not in the source: {', '.join(missing)}")
    return mutants


def rewrite(source: Source, numbered: Sequence[tuple[int, Mutant]]) -> str:
    """Wraps each mutant's span. Spans nest, and no line moves."""
    edits: list[tuple[tuple[int, int, int, int], str]] = []
    for order, (number, each) in enumerate(numbered):
        start, end = each.span.start, each.span.end
        rank = -end if end > start else -len(source.text)
        edits.append(((start, 1, rank, order), each.prefix.replace("@", str(number))))
        edits.append(((end, 0, -start, -order), each.suffix.replace("@", str(number))))
    pieces, at = [], 0
    for (offset, _, _, _), text in sorted(edits):
        pieces += [source.text[at:offset], text]
        at = offset
    return "".join(pieces) + source.text[at:]
