// Uses each kind of claim and of term. claims.toml is its record in format 1, and must never be renewed.
import "base.rg"
enum Thread { A, B }
var byte: u8
var head: *Cell
var spare: Cell
var table: map<Key, Colour>
var free: bool
local seen: int
ghost var q: list<Thread>
ghost var done: set<Thread>

def now() = level
invariant bounded: fits(0) && (free ==> free)
contract q == q' || true
rely unchanged(level, head->weight)
guarantee level' >= level

lemma int(byte) + 1 > int(byte) && (byte + 1 != byte)
lemma lists: len(q) > 0 ==> hd(q) in q && q[0] == hd(q) && index(q, last(q)) < len(tl(q) ++ [A])
lemma more_lists: distinct(q) && q != [] ==> last(q) !in butlast(q) && [seen@t for t in q[0 := A]] != []
lemma sets: done * {A} <= done + {B} - {} && card(done) <= thread_count()
lemma maps: forall k: Key :: table[k := Red][k] == Red && (injective(table) || true)
lemma structs: spare.(weight := 1).weight == Cell(null, 1).weight
lemma numbers: exists b: bool :: b <==> (if free then -seen else seen * 2) / 2 % 3 < 3

proc take(level: int, ghost why: bool) returns (r: int)
  pre  level >= 0
  post r == level && now() >= 0
{
  r := level;
}

proc enter() pre seen == 0 post seen == 1 && self == A { await self == A; seen := 1; }
proc leave() pre seen == 1 post seen == 0 { seen := 0; }
lock only_a(enter, leave) { holds seen == 1 && self == A }

system both
  pre  level == 0
  rely unchanged(level, head->weight)
  post true
{
  run A: take(1, true);
  run B: idle();
}
