// The ticket lock of ticket.rg on 8-bit counters, which wrap around.
// It is right for up to 256 threads. A 257th could draw the holder's ticket, and walk in.

// An `assume` is taken on trust, and the report of a proof repeats it.
assume few_threads: thread_count() <= 256

var next, serving: u8
local ticket: u8
ghost var q: list<Thread>   // the holder, then the waiters

// `u8(n)` is n modulo 256, and arithmetic on `u8` wraps.
invariant queue_distinct: distinct(q)
invariant tickets_out:    next == serving + u8(len(q))
invariant in_order:       forall t in q :: ticket@t == serving + u8(index(q, t))

// The one place that needs the bound: a queue without repeats is no longer than the number of threads.
lemma served_is_head: self in q && ticket == serving ==> hd(q) == self

def holding() = self in q && hd(q) == self

contract stay:          self in q <==> self in q'
contract holder_writes: holding() ==> holding()' && unchanged(serving)

proc acquire()
  pre  self !in q
  post holding()
{
  atomic { ticket := fetch_add(next, 1); q := q ++ [self]; }
  await load(serving, acquire) == ticket;
}

proc release()
  pre  holding()
  post self !in q
{
  var current := serving;
  atomic { store(serving, current + 1, release); q := tl(q); }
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
