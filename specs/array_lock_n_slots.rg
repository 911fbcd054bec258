// An array lock for N threads with only N slots, for every N. When all the threads are queued the ring is
// full, and the next free slot is the holder's own. Here a thread resets its slot as it enters, so release
// is a single store. array_lock.rg has a slot to spare, and resets in release.

enum Status { Granted, Pending }

var slots: map<nat, Status>
var tail: nat               // counts the arrivals; the next one takes slot tail % N
local slot: nat
ghost var head: nat         // the slot of the holder, or else of the next to arrive
ghost var q: list<Thread>   // the holder, then the waiters
ghost var entered: bool     // the holder has reset its slot

// k % N, for k below 2 * N.
def wrap(k: nat) = if k < thread_count() then k else k - thread_count()

invariant queue_distinct: distinct(q)
invariant in_ring:        head < thread_count()
invariant in_order:       forall t in q :: slot@t == wrap(head + index(q, t))
invariant next_free:      tail % thread_count() == wrap(head + len(q))
invariant one_granted:    forall k: nat :: k < thread_count() ==> (slots[k] == Granted <==> k == head && !entered)
invariant holder_enters:  entered ==> q != []

// The counting fact that the proof turns on: a thread that is not queued always finds a free slot.
lemma room_for_one: self !in q ==> len(q) < thread_count()

def first() = self in q && hd(q) == self

contract stay:          self in q <==> self in q'
contract holder_writes: first() ==> first()' && unchanged(head, entered)

proc acquire()
  pre  self !in q
  post first() && entered
{
  var arrival: nat;
  atomic { arrival := fetch_add(tail, 1, acq_rel); slot := arrival % thread_count(); q := q ++ [self]; }
  await load(slots[slot], acquire) == Granted;
  atomic { slots[slot] := Pending; entered := true; }
}

proc release()
  pre  first() && entered
  post self !in q
{
  atomic {
    store(slots[wrap(slot + 1)], Granted, release);
    head, entered, q := wrap(head + 1), false, tl(q);
  }
}

proc worker()
  pre  self !in q
  post self !in q
{
  while * { acquire(); release(); }
}

lock array(acquire, release) {
  holds first()
  queue q
}

system locking
  pre  tail == 0 && head == 0 && q == [] && !entered
  pre  forall k: nat :: k < thread_count() ==> (slots[k] == Granted <==> k == 0)
  post q == []
{
  run *: worker();
}
