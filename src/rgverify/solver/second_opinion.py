"""Gives obligations to cvc5: whole, with no cache and no shortcut."""

import importlib.util
import time
from collections.abc import Sequence

from rgverify.rules.obligation import Obligation
from rgverify.solver.pool import Pool
from rgverify.solver.process import NoAnswerError, SolverProcess, library_command
from rgverify.solver.query import standalone

# Each try is bounded by cvc5's count of its own work, so that every run decides the same obligations.
_FOR_A_MODEL = (("mbqi", 15_000), ("finite-model-find", 15_000))
_FOR_A_PROOF = (("enum-inst", 15_000), *_FOR_A_MODEL, ("e-matching", 60_000))


def cvc5_command() -> Sequence[str] | None:
    return library_command("cvc5") if importlib.util.find_spec("cvc5") else None


def second_opinions(
    command: Sequence[str], obligations: Sequence[Obligation], timeout: float, jobs: int | None
) -> list[bool | None]:
    """For each obligation whether it holds, or None if cvc5 cannot tell."""

    def ask(process: SolverProcess, obligation: Obligation) -> bool | None:
        deadline, wants_model = time.monotonic() + timeout, obligation.kind == "vacuous"
        try:
            script = standalone(obligation, deadline)
            for strategy, work in _FOR_A_MODEL if wants_model else _FOR_A_PROOF:
                said = process.ask(f"(set-option :{strategy} true)(set-option :rlimit-per {work})\n{script}", deadline)
                if said in ("sat", "unsat"):
                    return (said == "sat") == wants_model
        except NoAnswerError:
            pass
        return None

    with Pool(command, jobs) as pool:
        return pool.map(ask, obligations)
