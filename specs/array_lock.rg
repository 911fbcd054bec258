// An array lock for N threads, with N + 1 slots, for every N. The steps and orderings are those of
// libvsync's arraylock. Each waiter spins on a slot of its own, and the slots are used in a ring.

enum Status { Granted, Pending }

// `thread_count()` is N. The prover knows that a list of threads without repeats is no longer than that.
def size() = thread_count() + 1

var slots: map<nat, Status>
var tail: nat               // counts the arrivals; the next one takes slot tail % size()
local slot: nat
ghost var head: nat         // the slot of the holder, or else of the next to arrive
ghost var q: list<Thread>   // the holder, then the waiters
ghost var passing: bool     // the holder is between the two stores of release

// k % size(), for k below 2 * size(). A comparison is easier on the prover than a remainder.
def wrap(k: nat) = if k < size() then k else k - size()

invariant queue_distinct: distinct(q)
invariant in_ring:        head < size()
invariant in_order:       forall t in q :: slot@t == wrap(head + index(q, t))
invariant next_free:      tail % size() == wrap(head + len(q))
invariant one_granted:    forall k: nat :: k < size() ==> (slots[k] == Granted <==> k == head && !passing)
invariant holder_passes:  passing ==> q != []

def holding() = self in q && hd(q) == self

contract stay:          self in q <==> self in q'
contract holder_writes: holding() ==> holding()' && unchanged(head, passing)

proc acquire()
  pre  self !in q
  post holding() && !passing
{
  var arrival: nat;
  atomic { arrival := fetch_add(tail, 1, acq_rel); slot := arrival % size(); q := q ++ [self]; }
  await load(slots[slot], acquire) == Granted;
}

proc release()
  pre  holding() && !passing
  post self !in q
{
  atomic { slots[slot] := Pending; passing := true; }
  atomic {
    store(slots[wrap(slot + 1)], Granted, release);
    head, passing, q := wrap(head + 1), false, tl(q);
  }
}

proc worker()
  pre  self !in q
  post self !in q
{
  while * { acquire(); release(); }
}

lock array(acquire, release) {
  holds holding()
  queue q
}

system locking
  pre  tail == 0 && head == 0 && q == [] && !passing
  pre  forall k: nat :: k < size() ==> (slots[k] == Granted <==> k == 0)
  post q == []
{
  run *: worker();
}
