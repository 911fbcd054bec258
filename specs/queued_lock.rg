// What any fair lock does, with no algorithm: threads join a queue, and its head holds the lock.
// The fair locks here all keep this queue as a ghost.

var q: list<Thread>

invariant queue_distinct: distinct(q)

// Nobody else puts a thread into the queue or takes it out, and its place never gets worse.
contract stay:    self in q <==> self in q'
contract advance: self in q ==> index(q', self) <= index(q, self)

// `hd` means nothing on an empty list, so the left of the `&&` has to rule that out.
def holding() = self in q && hd(q) == self

proc acquire()
  pre  self !in q
  post holding()
{
  // This both reads and writes q. `atomic` says that one step is meant; without it there is a warning.
  atomic { q := q ++ [self]; }
  await hd(q) == self;
}

proc release()
  pre  holding()
  post self !in q
{
  atomic { q := tl(q); }
}

proc worker()
  pre  self !in q
  post self !in q
{
  while * { acquire(); release(); }
}

// The contracts alone would let [a, b, c] become [c, b]. `queue` looks at the steps themselves:
// acquire may only add `self` at the end, and release only remove the head.
lock queued(acquire, release) {
  holds holding()
  queue q
}

system locking
  pre  q == []
  post q == []
{
  run *: worker();
}
