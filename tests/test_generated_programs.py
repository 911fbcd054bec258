"""Whatever `check` proves of a generated program, `explore` must not break."""

from differential import LONG, Tally, for_examples, one_solver
from random_programs import ordered_programs, programs

from rgverify.rules.commands import ProcRules


def test_no_generated_program_is_proved_wrongly():
    count = 5000 if LONG else 60
    counts = Tally(shortcuts_every=50 if LONG else 10).run(programs(), count)
    assert counts["programs"] >= count
    assert min(counts["proved, explored"], counts["failed"]) > 0.25 * count
    assert counts["error"] + counts["unknown"] < 0.05 * count


def test_orders_and_fences_change_nothing_under_sc():
    counts = Tally(repairs=0).run(ordered_programs(faulty=0), 60 if LONG else 6)
    assert counts["proved, explored"] == counts["programs"] > 0


def test_a_rule_that_forgets_stability_is_caught(monkeypatch):
    holds = ProcRules.holds
    monkeypatch.setattr(ProcRules, "holds", lambda *args: (o for o in holds(*args) if o.kind != "stable"))
    tally = Tally()
    with one_solver():
        for_examples(programs(ordered=0), 600, lambda text: None if tally.faults else tally.judge(text))
    assert tally.faults[0].startswith("a wrong proof")
