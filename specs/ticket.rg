// A ticket lock, with the steps and orderings of libvsync's ticketlock.
// The counters here never overflow; ticket_wrapping.rg has ones that do.

var next: nat               // the ticket that the next thread draws
var serving: nat            // the ticket whose turn it is
local ticket: nat
ghost var q: list<Thread>   // the holder, then the waiters

// The tickets that are out are serving, serving + 1, ..., next - 1, in the order of the queue.
invariant queue_distinct: distinct(q)
invariant tickets_out:    next == serving + len(q)
invariant in_order:       forall t in q :: ticket@t == serving + index(q, t)

def holding() = self in q && ticket == serving

// A primed name is the value after another thread's step.
contract stay:          self in q <==> self in q'
contract holder_writes: holding() ==> unchanged(serving)
contract only_grow:     next <= next' && serving <= serving'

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
  // The increment need not be atomic: by `holder_writes`, what was read is still current at the store.
  var current := serving;
  atomic { store(serving, current + 1, release); q := tl(q); }
}

proc worker()
  pre  self !in q
  post self !in q
{
  while * { acquire(); release(); }
}

// `queue` adds the claim that threads get the lock in the order in which they joined q.
lock ticket_lock(acquire, release) {
  holds holding()
  queue q
}

system locking
  pre  next == 0 && serving == 0 && q == []
  post next == serving
{
  run *: worker();
}
