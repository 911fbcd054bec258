// The CLH lock as Scott gives it in "Shared-Memory Synchronization". Where seL4 saves the predecessor
// in a table, this saves it in the thread's own node. The invariant is that of clh.rg, which explains it.

enum Status { Granted, Pending }
struct Node { status: Status, pred: *Node }

var tail: *Node
local node, prev: *Node
ghost var reserved: map<Thread, *Node>  // the node that each thread owns now
ghost var eta: *Node                    // the one node that nobody owns
ghost var q: list<Thread>               // the holder, then the waiters

invariant queue_distinct: distinct(q)
invariant nodes_distinct: injective(reserved)
invariant head_unowned:   forall t: Thread :: reserved[t] != eta
invariant head_granted:   eta->status == Granted
invariant queued_pending: forall t in q :: reserved[t]->status == Pending
invariant chain:          [eta] ++ [reserved[t] for t in q] == [prev@t for t in q] ++ [tail]

contract own:     unchanged(reserved[self], reserved[self]->status, reserved[self]->pred)
contract stay:    self in q <==> self in q'
contract advance: self in q ==> index(q', self) <= index(q, self)

lemma granted_iff_head: self in q ==> (prev->status == Granted <==> self == hd(q))

def idle() = self !in q && node == reserved[self]
def holding() = self in q && self == hd(q) && node == reserved[self] && node->pred == eta

// No mid-state is written. `rgverify vcs` shows those that are found.
proc acquire()
  pre  idle()
  post holding()
{
  node->status := Pending;
  atomic { prev := swap(tail, node, acq_rel); q := q ++ [self]; }
  node->pred := prev;
  await load(prev->status, acquire) == Granted;
}

proc release()
  pre  holding()
  post idle()
{
  // This read must come first: once the node is Granted, the successor may take it and reuse it.
  var spare := node->pred;
  atomic {
    store(node->status, Granted, release);
    eta, reserved[self] := reserved[self], eta;
    q := tl(q);
  }
  node := spare;
}

proc worker()
  pre  idle()
  post idle()
{
  while * { acquire(); release(); }
}

lock clh_scott(acquire, release) {
  holds q != [] && hd(q) == self
  queue q
}

system locking
  pre  q == [] && eta == tail && tail->status == Granted && injective(reserved)
  pre  forall t: Thread :: reserved[t] == node@t && reserved[t] != tail
  post q == []
{
  run *: worker();
}
