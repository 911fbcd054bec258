"""Claims as the explorer tests them: each is a term, with what to report if it is false."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rgverify.diagnostics import Span
from rgverify.explorer.cells import CellEvaluator, Chosen, Memory, view
from rgverify.explorer.search import Fault
from rgverify.logic.evaluate import UndefinedError
from rgverify.logic.terms import Term, conjunction, disjunction, equal, for_all, implication, negation, primed, relation
from rgverify.logic.types import INT
from rgverify.program.model import Lock
from rgverify.rules.obligation import Conjunct, conjuncts
from rgverify.rules.theory import Theory

_MOST_COMPLETIONS = 500


class Claim(NamedTuple):
    kind: str
    term: Term
    span: Span
    message: str


def named(part: Conjunct) -> str:
    return f"`{part.clause.label or part.text}`"


def claims_of(kind: str, what: str, parts: Iterable[Conjunct]) -> list[Claim]:
    return [Claim(kind, part.term, part.span, f"{what} {named(part)} is false") for part in parts]


def undefined(problem: UndefinedError, span: Span) -> Fault:
    operation = problem.operation
    where = operation.span or span
    what = {"targets": "two targets of this assignment are the same place"}.get(operation.op)
    if operation.op == "narrow":
        what = (
            f"`{where.text}` meets a null reference"
            if operation.type.kind == "ref"
            else f"`{where.text}` does not fit `{operation.type}`"
        )
    return Fault("defined", where, what or f"`{where.text}` has no value")


def broken(
    evaluator: CellEvaluator, claims: Sequence[Claim], memory: Memory, thread: str | None, later: Memory = ()
) -> Iterator[Fault]:
    """The first claim that is false, whatever it takes the open cells to be. Later ones may rest on it."""
    cells = evaluator.cells
    for claim in claims:

        def attempt(chosen: Chosen, claim: Claim = claim) -> Fault | None:
            try:
                holds = evaluator.value(claim.term, view(memory, chosen, thread, later))
            except UndefinedError as problem:
                return undefined(problem, claim.span)
            return None if holds else Fault(claim.kind, claim.span, claim.message)

        for tried, (fault, chosen) in enumerate(cells.completions(attempt)):
            if fault:
                yield fault._replace(chosen=cells.shown(chosen, with_owner=True))
                return
            if tried == _MOST_COMPLETIONS:
                cells.sampled = True
                break


def invariant_claims(theory: Theory) -> list[Claim]:
    lemmas = [p._replace(term=theory.for_every_thread(p.term)) for p in conjuncts(theory.program.lemmas)]
    return [*claims_of("invariant", "the invariant", theory.invariant), *claims_of("lemma", "the lemma", lemmas)]


def holds(lock: Lock) -> Term:
    return conjunction(clause.term for clause in lock.holds)


def lock_claims(theory: Theory, lock: Lock) -> list[Claim]:
    """What the lock says of each state, for the thread `self`."""
    alone = for_all(
        theory.other, implication(theory.as_thread(holds(lock), theory.other), equal(theory.other, theory.self_))
    )
    claims = [Claim("lock", implication(holds(lock), alone), lock.span, f"two threads hold `{lock.name}` at once")]
    if lock.queue:
        message = f"the holder of `{lock.name}` is not the head of its queue"
        claims.append(Claim("lock", implication(holds(lock), _is_head(theory, lock.queue.term)), lock.span, message))
    return claims


def _is_head(theory: Theory, queue: Term) -> Term:
    filled = negation(equal(Term("len", (queue,), INT), Term("literal", (), INT, 0)))
    return conjunction([filled, equal(Term("hd", (queue,), theory.self_.type), theory.self_)])


def queue_claim(theory: Theory, lock: Lock) -> Claim:
    """What the lock says of each step."""
    assert lock.queue
    queue, later = lock.queue.term, primed(lock.queue.term)
    joined = Term("concat", (queue, Term("list", (theory.self_,), queue.type)), queue.type)
    joins = conjunction([negation(relation("member", theory.self_, queue)), equal(later, joined)])
    leaves = conjunction([_is_head(theory, queue), equal(later, Term("tl", (queue,), queue.type))])
    message = f"a thread changes the queue of `{lock.name}`, but neither joins its end nor leaves its head"
    return Claim("lock", disjunction([equal(later, queue), joins, leaves]), lock.span, message)
