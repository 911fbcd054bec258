// The ticket lock of ticket.rg on counters of one byte, which wrap around.
// Tickets go up by `step`: 1 uses the whole byte, and 16 makes a four-bit counter of its upper half.

const step: u8
assume step > 0

// With step 1 this allows 256 threads. One more could draw the holder's ticket, and walk in: delete the
// line to see it. An `assume` is taken on trust, so the report of a proof repeats it.
assume few_threads: thread_count() * int(step) <= 256

var next, serving: u8
local ticket: u8
ghost var q: list<Thread>   // the holder, then the waiters

// `u8(n)` is n modulo 256, and arithmetic on `u8` wraps.
invariant queue_distinct: distinct(q)
invariant tickets_out:    next == serving + u8(len(q) * int(step))
invariant in_order:       forall t in q :: ticket@t == serving + u8(index(q, t) * int(step))

// The one place that needs the bound: a queue without repeats is no longer than the number of threads.
lemma served_is_head: self in q && ticket == serving ==> hd(q) == self

def holding() = self in q && hd(q) == self

contract stay:          self in q <==> self in q'
contract holder_writes: holding() ==> holding()' && unchanged(serving)

proc acquire()
  pre  self !in q
  post holding()
{
  // ticket.rg draws with no ordering. Here that would be wrong on Arm: a thread could draw again before
  // its release is seen, and so have more tickets out than the bound allows for.
  atomic { ticket := fetch_add(next, step, acq_rel); q := q ++ [self]; }
  await load(serving, acquire) == ticket;
}

proc release()
  pre  holding()
  post self !in q
{
  var current := serving;
  atomic { store(serving, current + step, release); q := tl(q); }
}

proc worker()
  pre  self !in q
  post self !in q
{
  while * { acquire(); release(); }
}

lock ticket_lock(acquire, release) {
  holds holding()
  queue q
}

// Any equal values would do. With these the counters wrap at once, so `rgverify explore` sees it happen.
system locking
  pre  next == 255 && serving == 255 && q == []
  post next == serving
{
  run *: worker();
}
