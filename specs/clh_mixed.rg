// One CLH lock, on which some threads run Scott's code and the others seL4's.
// The two keep the same invariant and contracts, and neither needs to know any more of the other.

// Brings in the state, the invariant, and Scott's acquire, release and worker, but not the `system`.
// Those procs are checked again, against the clauses that this file adds.
import "clh_scott.rg"

struct Proc { node: *Node, tmp: *Node }
var procs: map<Thread, Proc>

// Nothing is assumed of this constant, so the proof covers every way to split the threads.
const runs_scott: map<Thread, bool>

contract own_entry: unchanged(procs[self].node, procs[self].tmp)

def owns_node() = procs[self].node == reserved[self]
def sel4_idle() = self !in q && owns_node()
def sel4_holding() = self in q && self == hd(q) && owns_node() && procs[self].tmp == eta

proc sel4_acquire()
  pre  sel4_idle()
  post sel4_holding()
{
  procs[self].node->status := Pending;
  atomic { prev := swap(tail, procs[self].node, acq_rel); q := q ++ [self]; }
  procs[self].tmp := prev;
  await prev->status == Granted;
  fence(acquire);
}

proc sel4_release()
  pre  sel4_holding()
  post sel4_idle()
{
  fence(release);
  atomic {
    procs[self].node->status := Granted;
    eta, reserved[self] := reserved[self], eta;
    q := tl(q);
  }
  procs[self].node := procs[self].tmp;
}

// The same `holds` and `queue` as clh_scott's, so this is a second way into the same lock.
lock clh_sel4(sel4_acquire, sel4_release) {
  holds q != [] && hd(q) == self
  queue q
}

proc either()
  pre  if runs_scott[self] then idle() else sel4_idle()
  post self !in q
{
  if runs_scott[self] {
    worker();
  } else {
    while * invariant sel4_idle() { sel4_acquire(); sel4_release(); }
  }
}

system mixed
  pre  q == [] && eta == tail && tail->status == Granted && injective(reserved)
  pre  forall t: Thread :: reserved[t] == node@t && reserved[t] == procs[t].node && reserved[t] != tail
  post q == []
{
  run *: either();
}
