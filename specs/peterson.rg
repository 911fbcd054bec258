// Peterson's lock for two threads, from plain loads and stores, one a step.
// It needs each thread's stores to be seen before its later loads, hence `seq_cst`.

// Declaring `Thread` fixes the threads; without this there are any number.
enum Thread { A, B }
def other() = if self == A then B else A

var wants: map<Thread, bool>
var turn: Thread
ghost var q: list<Thread>   // the threads that have given the turn away, in that order

invariant queue_distinct: distinct(q)
invariant queued_wants:   forall t in q :: wants[t]
invariant first_has_turn: A in q && B in q ==> turn == hd(q)

def idle() = self !in q && !wants[self]
def holding() = self in q && hd(q) == self

contract own_flag:  unchanged(wants[self])
contract stay:      self in q <==> self in q'
contract keep_head: holding() ==> holding()'

proc acquire()
  pre  idle()
  post holding()
{
  store(wants[self], true, seq_cst);
  atomic { store(turn, other(), seq_cst); q := q ++ [self]; }
  // `await !wants[other()] || turn == self` would read both at one instant, which no processor does.
  while load(wants[other()], seq_cst) invariant self in q {
    if load(turn, seq_cst) == self { break; }
  }
}

proc release()
  pre  holding()
  post idle()
{
  atomic { store(wants[self], false, release); q := tl(q); }
}

proc worker()
  pre  idle()
  post idle()
{
  while * { acquire(); release(); }
}

lock peterson(acquire, release) {
  holds holding()
  queue q
}

system locking
  pre  !wants[A] && !wants[B] && q == []
  post q == []
{
  run A: worker();
  run B: worker();
}
