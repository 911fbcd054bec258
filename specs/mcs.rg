// The MCS lock (Mellor-Crummey and Scott), with the steps and orderings of libvsync's mcslock.
// Each waiter spins on its own node. It joins the queue in one step and links itself to its predecessor
// in another, so a releasing thread may have to wait for that link.

// `*Node?` is a reference that may be null.
struct Node { next: *Node?, locked: bool }

// A `const` is fixed but unknown: the proof covers every value that the `assume` allows.
const node: map<Thread, *Node>
assume injective(node)

var tail: *Node?
local pred: *Node?
ghost var q: list<Thread>   // the holder, then the waiters
ghost local linking: bool   // has a predecessor, and has not told it yet

def follows(b: Thread, a: Thread) = a in q && b in q && index(q, b) == index(q, a) + 1

invariant queue_distinct: distinct(q)
invariant no_tail:        q == [] ==> tail == null
invariant last_is_tail:   q != [] ==> tail == node[last(q)] && node[last(q)]->next == null
invariant linking_waits:  forall t: Thread :: linking@t ==> t in q && t != hd(q)
invariant waiters_locked: forall t in q :: t != hd(q) ==> node[t]->locked && pred@t != null
invariant backward:       forall a, b: Thread :: follows(b, a) ==> pred@b == node[a]
invariant forward:        forall a, b: Thread :: follows(b, a) ==>
                            node[a]->next == (if linking@b then null else node[b])

def idle() = self !in q
def holding() = q != [] && hd(q) == self

// Who writes a node: outside the queue, its thread alone. Inside, the successor sets `next`, once,
// and the predecessor clears `locked` as it hands the lock over.
contract stay:      self in q <==> self in q'
contract keep_head: holding() ==> holding()'
contract private:   idle() ==> unchanged(node[self]->next, node[self]->locked)
contract link_once: node[self]->next != null ==> unchanged(node[self]->next)
contract hand_over: unchanged(node[self]->locked) || (!holding() && holding()' && !node[self]->locked')

// No pointer that is still in use leads to the node of an idle thread, so it may be reused at once.
lemma unreachable: idle() ==> tail != node[self] &&
  forall t in q :: node[t]->next != node[self] && (linking@t ==> pred@t != node[self])

proc acquire()
  pre  idle()
  post holding()
{
  node[self]->next := null;
  node[self]->locked := true;
  assert idle() && node[self]->next == null && node[self]->locked;
  atomic { pred := swap(tail, node[self], acq_rel); q := q ++ [self]; linking := pred != null; }
  assert self in q && linking == (pred != null);
  if pred != null {
    atomic { store(pred->next, node[self], release); linking := false; }
    assert self in q && !linking;
    await !load(node[self]->locked, acquire);
  }
}

proc release()
  pre  holding()
  post idle()
{
  var successor := node[self]->next;
  assert holding() && (successor != null ==> node[self]->next != null);
  if successor == null {
    var alone: bool;
    atomic { alone := cas(tail, node[self], null, release); if alone { q := tl(q); } }
    assert if alone then idle() else holding();
    if alone { return; }
    // Somebody has joined, and is about to link itself.
    await node[self]->next != null;
  }
  assert holding() && node[self]->next != null;
  successor := load(node[self]->next, acquire);
  assert holding() && successor == node[self]->next && successor != null;
  atomic { store(successor->locked, false, release); q := tl(q); }
}

proc worker()
  pre  idle()
  post idle()
{
  while * { acquire(); release(); }
}

lock mcs(acquire, release) {
  holds holding()
  queue q
}

system locking
  pre  tail == null && q == [] && forall t: Thread :: !linking@t
  post tail == null
{
  run *: worker();
}
